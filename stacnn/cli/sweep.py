"""A sweep: Hydra's multirun in a guarded folder, with a summary at the end."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf

from stacnn.cli import search
from stacnn.cli.job import FAILURE, LOG, Job
from stacnn.cli.launchers import check_launcher, launcher_errors, share_cores
from stacnn.cli.quoting import quote
from stacnn.cli.sweep_folder import claim_sweep, job_folders, replaces_nothing_yet
from stacnn.run.folder import FLAGS, SWEEP, Output, fresh_folder
from stacnn.utils import shell
from stacnn.utils.errors import StacnnError

_MOST_FAILURES = 10


@contextmanager
def sweep(config: DictConfig, overrides: list[str], job: Job) -> Iterator[list[str] | None]:
    """Claim a sweep's folder, and yield the words with which Hydra is to run it, if any.

    `config` is composed from those `overrides` that have one value.
    """
    place = {"out": config.hydra.sweep.dir or config.out}
    output = Output.from_config(place | {key: config[key] for key in FLAGS})
    settings = _settings(config, overrides)
    varied = [one.get_key_element() for one in settings if one.is_sweep_override()]
    searching = "Optuna" in config.hydra.sweeper._target_
    check_launcher(config.hydra.launcher, config.trainer)
    if searching:
        search.check(config, varied)
    if searching and config.protocol.scheme != "holdout":
        # One fold validates on what another tests, so no trial may be judged over all folds.
        from stacnn.cli.nested import as_one_run

        yield as_one_run(config, settings, job)
        return

    workers, threads = share_cores(config.hydra.launcher)
    job = replace(job, varied=varied, searching=searching, threads=threads)
    folder = output.out or fresh_folder("sweep")
    words = [*overrides, "hydra.mode=MULTIRUN", f"hydra.sweep.dir={quote(folder)}"]
    words.append(job.as_override())
    config.hydra.overrides.task = [word for word in overrides if not _is_hydras(word)]
    with claim_sweep(folder, config):
        if searching or threads is not None:
            print(f"Sweeping in {folder}; each job's output goes to its {LOG}.", flush=True)
        try:
            with launcher_errors(folder):
                if searching:
                    with search.lacking_trials(config, folder, workers) as more:
                        yield None if more is None else [*words, *more]
                else:
                    yield words
        except KeyboardInterrupt:
            word = shell.join([f"out={folder}"])
            print(f"To go on with the sweep, repeat the command with: {word} resume=true")
            raise
        except BaseException:
            if not job_folders(folder):
                (folder / SWEEP).unlink()  # nothing ran, so nothing needs protecting
            raise
        failures = _failures(folder, searching)
        if searching:
            search.summarize(folder, failures)
        else:
            _summarize(folder, failures, compared=bool(config.hydra.callbacks))


def _settings(config: DictConfig, overrides: list[str]) -> list[Override]:
    """Return the last word on each key, from the sweep's config or else from the command."""
    ready = OmegaConf.select(config, "hydra.sweeper.params") or {}
    words = [*(f"{key}={value}" for key, value in ready.items()), *overrides]
    parsed = OverridesParser.create().parse_overrides(words)
    return list({override.get_key_element(): override for override in parsed}.values())


def _is_hydras(word: str) -> bool:
    return word.lstrip("+~").startswith(("hydra.", "hydra/"))


def _failures(folder: Path, searching: bool) -> list[str]:
    found = []
    for job in job_folders(folder):
        if (job / FAILURE).exists():
            found.append((job / FAILURE).read_text(encoding="utf-8").strip())
        elif not searching and not (job / "metrics.json").exists():
            found.append(f"Job {job.name} did not finish.")
    return found


def _summarize(folder: Path, failures: list[str], compared: bool) -> None:
    total = len(job_folders(folder))
    print(f"\n{total - len(failures)} of {total} jobs finished in {folder}")
    if total - len(failures) > 1 and not compared:
        words = ["stacnn", "compare", str(folder), "--out", str(folder / "comparison")]
        print(f"To compare them: {shell.join(words)}", flush=True)
    if failures:
        lines = [f"{len(failures)} of {total} jobs failed.", *failures[:_MOST_FAILURES]]
        if not replaces_nothing_yet(folder):
            place = shell.join([f"out={folder}"])
            lines.append(f"To try only those again, repeat the command with: {place} resume=true")
        raise StacnnError("\n".join(lines))
