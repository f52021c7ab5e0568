"""One run, from a resolved config to a folder of results."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.console import Console

from stacnn import shell
from stacnn.errors import check_keys
from stacnn.evaluation.chance import verdict
from stacnn.evaluation.result import RunResult
from stacnn.reporting import console as terminal
from stacnn.run import outputs
from stacnn.run.folder import FLAGS, SWEEP, check_flags, check_folder, claim, fresh_folder
from stacnn.run.folds import Outcome, plan_outcomes, run_fold
from stacnn.run.monitor import Monitor
from stacnn.run.permutation import refitted_chance
from stacnn.run.plan import RunPlan, plan_run
from stacnn.run.results import collect
from stacnn.training.context import FitContext
from stacnn.training.follower import follow
from stacnn.training.team import assemble

_GROUPS = ("model", "data", "training", "protocol", "decision", "trainer")
_KEYS = (*_GROUPS, "seed", "out", "init", *FLAGS)


def run(config: dict[str, Any], command: str = "", overrides: Sequence[str] = ()) -> dict[str, Any]:
    """Train, test and write everything; return the content of metrics.json."""
    check_keys(config, _KEYS)
    check_flags(config)
    with assemble(config["trainer"]) as team:
        if team.leads:
            return _lead(config, command, overrides)
        follow(team.place)
        return {}


def _lead(config: dict[str, Any], command: str, overrides: Sequence[str]) -> dict[str, Any]:
    console = terminal.make_console()
    folder = None if config["out"] is None else Path(str(config["out"])).expanduser()
    if folder is not None:
        check_folder(folder, config)
        if config["resume"] and (folder / "metrics.json").exists():
            metrics = json.loads((folder / "metrics.json").read_text(encoding="utf-8"))
            terminal.show_result(console, metrics, {})
            terminal.say(console, f"The run in {folder} had already finished.")
            return metrics

    plan = plan_run(config)
    _describe(console, plan)
    folder = folder or fresh_folder(config["model"]["name"])
    with claim(folder, config):
        outputs.write_setup(plan, folder)
        with Monitor(folder, console, config, plan.epochs.simulated) as monitor:
            result = _train_and_test(plan, folder, monitor, command)
            metrics = result.metrics
            metrics |= {"verdict": verdict(metrics), "notes": result.notes}
            metrics |= {"overrides": list(overrides), "command": command}
            monitor.finish(result)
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


def _train_and_test(plan: RunPlan, folder: Path, monitor: Monitor, command: str) -> RunResult:
    config = plan.config
    context = FitContext(config["seed"], config["trainer"], monitor, folder / "checkpoints")
    outcomes, kept = plan_outcomes(plan)
    try:
        for done, outcome in enumerate(outcomes):
            name = f"fold {outcome.fold.name}" if len(outcomes) > 1 else ""
            monitor.begin(f"Fitting {name}", done, len(outcomes) if name else None)
            monitor.draws = any(outcome is one for one in kept)
            run_fold(plan, outcome, context.within(name))
    except KeyboardInterrupt:
        _keep_what_there_is(plan, outcomes, kept, folder, monitor.console)
        raise
    outputs.write_decoder(plan, kept, folder)
    monitor.begin("Evaluating", 0, None)
    result = collect(plan, outcomes, kept, command)
    if plan.protocol.refit_permutations:
        monitor.begin("Refitting on permuted labels", 0, None)
        result.metrics["chance"] |= refitted_chance(plan, kept, result.metrics, context)
    return result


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
