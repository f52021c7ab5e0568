"""One run, from a resolved config to a folder of results."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from tqdm.auto import tqdm

from stacnn.common import shell
from stacnn.common.errors import check_keys
from stacnn.evaluation.chance import verdict
from stacnn.evaluation.result import RunResult
from stacnn.reporting import console as terminal
from stacnn.run import outputs
from stacnn.run.folder import (
    FLAGS,
    SWEEP,
    check_flags,
    check_folder,
    claim,
    fresh_folder,
    remove,
    with_stored_defaults,
)
from stacnn.run.folds import Outcome, plan_outcomes, run_fold
from stacnn.run.permutation import refitted_chance
from stacnn.run.plan import RunPlan, plan_run
from stacnn.run.results import collect
from stacnn.run.settings import check_training, unused_settings
from stacnn.run.summary import log_summary
from stacnn.training.context import FitContext

_GROUPS = ("model", "data", "training", "protocol", "decision", "callbacks", "logger", "trainer")
_KEYS = (*_GROUPS, "seed", "out", "init", *FLAGS)
_ONE_REPETITION = (
    "Expect many wrong symbols: as in Chen et al. (2022), each stimulus is shown once, and with "
    "that their own participants got 27 to 62% right. Add data.simulation.repetitions=5 for more."
)


def run(config: dict[str, Any], command: str = "", overrides: Sequence[str] = ()) -> dict[str, Any]:
    """Train, test and write everything; return the content of metrics.json."""
    check_keys(config, _KEYS)
    check_flags(config)
    trainer = FitContext.of(config).trainer
    if (trainer.get("devices", 1), trainer.get("num_nodes", 1)) == (1, 1):
        return _run(config, command, overrides)
    from stacnn.training.distributed import process_group, serve

    with process_group(trainer) as group:
        if group is None or group.environment.is_first:
            return _run(config, command, overrides)
        serve(group.environment)
        return {}


def _run(config: dict[str, Any], command: str, overrides: Sequence[str]) -> dict[str, Any]:
    console = terminal.make_console()
    folder = None if config["out"] is None else Path(str(config["out"])).expanduser()
    if folder is not None:
        config = with_stored_defaults(folder, config) if config["resume"] else config
        check_folder(folder, config)
        if config["resume"] and (folder / "metrics.json").exists():
            metrics = json.loads((folder / "metrics.json").read_text(encoding="utf-8"))
            terminal.show_result(console, metrics, {})
            terminal.say(console, f"The run in {folder} had already finished.")
            return metrics

    plan = plan_run(config)
    check_training(plan)
    plan.notes += unused_settings(plan)
    _describe(console, plan)
    folder = folder or fresh_folder(config["model"]["name"])
    with claim(folder, config):
        outputs.write_setup(plan, folder)
        context = FitContext.of(config, folder, simulated=plan.epochs.simulated)
        result = _train_and_test(plan, folder, context, console, command)
        metrics = result.metrics
        metrics |= {"verdict": verdict(metrics), "notes": result.notes}
        metrics |= {"overrides": list(overrides), "command": command}
        log_summary(result, config, context)
        if (trained := folder / "checkpoints" / "fits").exists():
            # The rest of checkpoints/ only serves resuming.
            remove([folder / "model_checkpoints"])
            trained.rename(folder / "model_checkpoints")
        outputs.write_results(result, folder, config["report"])
    terminal.show_notes(console, (note for note in result.notes if note not in plan.notes))
    terminal.show_result(console, metrics, result.tables)
    terminal.say(console, f"Results are in {folder}")
    return metrics


def _describe(console: Console, plan: RunPlan) -> None:
    epochs, settings = plan.epochs, plan.epochs.settings
    terminal.show_sources(console, plan.summary.sources, epochs.simulated)
    names = [epochs.channels.names[index] for index in epochs.channels.signal]
    terminal.say(console, f"Channels: {' '.join(names[:70])}{' ...' if names[70:] else ''}")
    terminal.say(
        console,
        f"Epochs: {(epochs.y == 1).sum()} targets, {(epochs.y == 0).sum()} non-targets; "
        f"{settings.tmin:.3g} to {settings.tmax:.3g} s at {settings.sfreq:g} Hz",
    )
    terminal.show_dropped(console, plan.summary.dropped)
    terminal.show_notes(console, plan.notes)


def _train_and_test(
    plan: RunPlan, folder: Path, context: FitContext, console: Console, command: str
) -> RunResult:
    outcomes, kept = plan_outcomes(plan)
    shown, several = context.trainer.get("enable_progress_bar", True), len(outcomes) > 1
    try:
        for outcome in tqdm(
            outcomes, "Folds", leave=False, disable=not (shown and several) or None
        ):
            within = context.within(f"fold {outcome.fold.name}" if several else "")
            draws = plan.config["report"] and any(outcome is one for one in kept)
            run_fold(plan, outcome, within if draws else within.undrawn())
            if shown and not console.is_terminal:
                _show_losses(console, outcome)
    except KeyboardInterrupt:
        _keep_what_there_is(plan, outcomes, kept, folder, console)
        raise
    outputs.write_decoder(plan, kept, folder)
    result = collect(plan, outcomes, kept, command)
    simulation = plan.config["data"].get("simulation") or {}
    once = (simulation.get("paradigm"), simulation.get("repetitions")) == ("two_stage", 1)
    if once and plan.epochs.simulated:
        result.notes.append(_ONE_REPETITION)
    if plan.protocol.refit_permutations:
        result.metrics["chance"] |= refitted_chance(plan, kept, result.metrics, context)
    return result


def _show_losses(console: Console, outcome: Outcome) -> None:
    for fit in outcome.fits.values():
        for name, rows in fit.histories.items():
            for row in rows[-1:]:
                losses = ", ".join(f"{key} {row[key]:.3f}" for key in row if key != "step")
                terminal.say(console, f"{name}: {losses} after {row['step']} steps")


def _keep_what_there_is(
    plan: RunPlan, outcomes: list[Outcome], kept: list[Outcome], folder: Path, console: Console
) -> None:
    begun = [one for one in outcomes if one.fits and one.fold.headline and len(one.fold.train)]
    if usable := [outcome for outcome in kept if outcome.fits] or begun[-1:]:
        outputs.write_decoder(plan, usable, folder)
        terminal.say(console, f"The best weights so far are in {folder / 'decoder.pt'}.")
    if not (folder.parent / SWEEP).exists():
        place = shell.join([f"out={folder}"])
        terminal.say(console, f"To go on, repeat the command with: {place} resume=true")
