"""One run, from its spec to a folder of results."""

import time
from dataclasses import replace
from pathlib import Path

from rich.console import Console
from tqdm.auto import tqdm

from stacnn.compat.runs import began_in_earlier_release
from stacnn.config.resuming import check_same_settings
from stacnn.config.spec import RunSpec
from stacnn.data.epochs import count_classes
from stacnn.decoder import Decoder, stored
from stacnn.evaluation.chance import verdict
from stacnn.evaluation.result import RunResult
from stacnn.reporting import console as terminal
from stacnn.run import outputs
from stacnn.run.choices import add_chosen_channels, add_chosen_settings
from stacnn.run.finished import Run
from stacnn.run.folder import FINISHED, SWEEP, check_folder, claim, fresh_folder, remove
from stacnn.run.folds import Outcome, plan_outcomes
from stacnn.run.memory import check_fits_in_memory
from stacnn.run.over_time import check_over_time, decode_over_time
from stacnn.run.parallel import Task, count_jobs, run_folds
from stacnn.run.permutation import refitted_chance
from stacnn.run.plan import RunPlan, check_training, plan_run
from stacnn.run.results import collect
from stacnn.run.resuming import check_same_data
from stacnn.run.summary import log_summary
from stacnn.run.unused import unused_settings
from stacnn.training.context import FitContext
from stacnn.utils import shell
from stacnn.utils.progress import time_left

_SLOW_FOLD = 2.0  # seconds
_ONE_REPETITION = (
    "Expect many wrong symbols: as in Chen et al. (2022), each stimulus is shown once, and with "
    "that their own participants got 27 to 62% right. Add data.simulation.repetitions=5 for more."
)


def run(spec: RunSpec, verbose: bool = True) -> Run | None:
    """Train, test and write everything. `stacnn.train`, the command and the speller call this.

    Of several processes that srun or torchrun has started, only the first gets the result.
    """
    console = terminal.make_console()
    console.quiet = not verbose
    if spec.lightning.has_one_device:
        return _run(spec, console)
    from stacnn.training.distributed import serve
    from stacnn.training.trainer import training_processes

    with training_processes(spec.lightning) as group:
        if group is None or group.environment.is_first:
            return _run(spec, console)
        serve(group.environment)
        return None


def _run(spec: RunSpec, console: Console) -> Run:
    output = spec.output
    if output.out is not None:
        check_folder(output.out, output)
    earlier = output.resumed_folder if output.resume else None
    if earlier is not None and (earlier / "config.yaml").exists():
        check_same_settings(earlier, spec.record.values)
    plan = plan_run(spec)
    if earlier is not None:
        check_same_data(earlier, plan.fingerprint, plan.epochs, spec.data)
        if (earlier / FINISHED).exists():
            finished = Run.load(earlier)
            terminal.show_result(console, finished.metrics, {})
            terminal.say(console, f"The run in {earlier} had already finished.")
            return finished

    if plan.protocol.scheme == "over_time":
        plan.notes += check_over_time(plan)
    check_training(plan)
    check_fits_in_memory(plan)
    plan.notes += unused_settings(plan)
    _describe(console, plan)
    folder = output.out or fresh_folder(spec.model.name)
    with claim(folder, output) as place:
        outputs.write_setup(plan, place)
        context = plan.context(place)
        context = replace(context, scales_with_validation=began_in_earlier_release(place))
        outcomes, kept = _fit_folds(plan, context, console, folder, place)
        contents = outputs.decoder_of(plan, kept)
        stored.write(contents, place / "decoder.pt")
        result = _evaluate(plan, outcomes, kept)
        log_summary(result, spec, context)
        if (trained := place / "checkpoints" / "fits").exists():
            # The rest of checkpoints/ only serves resuming.
            remove([place / "model_checkpoints"])
            trained.rename(place / "model_checkpoints")
        outputs.write_results(result, place, output.report)
    terminal.show_notes(console, (note for note in result.notes if note not in plan.notes))
    terminal.show_result(console, result.metrics, result.tables)
    terminal.say(console, f"Results are in {folder}")
    if spec.protocol.scheme == "pretrain":
        start = shell.join([f"model={spec.model.name}", f"init={folder / 'decoder.pt'}"])
        terminal.say(console, f"To start a new user from it, add to their run: {start}")
    return Run(folder, Decoder(contents))


def _describe(console: Console, plan: RunPlan) -> None:
    epochs, settings = plan.epochs, plan.epochs.settings
    terminal.show_sources(console, plan.summary.sources, epochs.simulated)
    names = [epochs.channels.names[index] for index in epochs.channels.signal]
    terminal.say(console, f"Channels: {' '.join(names[:70])}{' ...' if names[70:] else ''}")
    terminal.say(
        console,
        f"Epochs: {count_classes(epochs.y, epochs.classes)}; "
        f"{settings.tmin:.3g} to {settings.tmax:.3g} s at {settings.sfreq:g} Hz",
    )
    terminal.show_dropped(console, plan.summary.dropped)
    terminal.show_notes(console, plan.notes)


def _fit_folds(
    plan: RunPlan, context: FitContext, console: Console, folder: Path, place: Path
) -> tuple[list[Outcome], list[Outcome]]:
    """Return all outcomes, and those that make up the decoder. They are written to `place`."""
    outcomes, kept = plan_outcomes(plan)
    shown = context.lightning.trainer.get("enable_progress_bar", True) and not console.quiet
    several, search = len(outcomes) > 1, None
    if plan.spec.search is not None:
        from stacnn.run.nested import NestedSearch  # needs Optuna

        search = NestedSearch(plan, kept, context, console)

    def task(outcome: Outcome) -> Task:
        within = context.within(f"fold {outcome.fold.name}" if several else "")
        draws = plan.spec.output.report and outcome.is_decoder
        settled = search.settle(outcome) if search else plan
        return settled, outcome, within if draws else within.without_figures()

    done, began = run_folds(map(task, outcomes), count_jobs(plan, len(outcomes))), time.monotonic()
    bar = tqdm(done, "Folds", len(outcomes), leave=False, disable=not (shown and several) or None)
    try:
        for count, outcome in enumerate(bar, 1):
            if shown and not console.is_terminal:
                _show_losses(console, outcome)
                _show_time_left(console, count, len(outcomes), time.monotonic() - began)
    except KeyboardInterrupt:
        begun = [one for one in outcomes if one.fits and one.fold.is_main and len(one.fold.train)]
        if usable := [outcome for outcome in kept if outcome.fits] or begun[-1:]:
            stored.write(outputs.decoder_of(plan, usable), place / "decoder.pt")
            terminal.say(console, f"The best weights so far are in {place / 'decoder.pt'}.")
        _say_how_to_go_on(console, folder, replaces=place != folder)
        raise
    return outcomes, kept


def _evaluate(plan: RunPlan, outcomes: list[Outcome], kept: list[Outcome]) -> RunResult:
    result, record = collect(plan, outcomes, kept), plan.spec.record
    add_chosen_channels(result, outcomes)
    add_chosen_settings(result, outcomes)
    simulation = plan.spec.data.source.simulation or {}
    once = (simulation.get("paradigm"), simulation.get("repetitions")) == ("two_stage", 1)
    if once and plan.epochs.simulated:
        result.notes.append(_ONE_REPETITION)
    if plan.protocol.scheme == "over_time":
        result.over_time = decode_over_time(plan, outcomes)
        result.metrics["over_time"] = result.over_time.summary()
    if plan.protocol.refit_permutations:
        result.metrics["chance"] |= refitted_chance(plan, kept, result.metrics)
    result.metrics |= {"verdict": verdict(result.metrics), "notes": result.notes}
    result.metrics |= {"overrides": list(record.overrides), "command": record.command}
    return result


def _show_losses(console: Console, outcome: Outcome) -> None:
    for fit in outcome.fits.values():
        for name, rows in fit.histories.items():
            for row in rows[-1:]:
                losses = ", ".join(f"{key} {row[key]:.3f}" for key in row if key != "step")
                terminal.say(console, f"{name}: {losses} after {row['step']} steps")


def _show_time_left(console: Console, done: int, total: int, seconds: float) -> None:
    """Say in a log what a terminal's bar shows, once folds are slow enough for it to matter."""
    if done < total and seconds / done > _SLOW_FOLD:
        left = time_left(seconds / done * (total - done))
        terminal.say(console, f"{done} of {total} fits are done, {left}")


def _say_how_to_go_on(console: Console, folder: Path, replaces: bool) -> None:
    if (folder.parent / SWEEP).exists():
        return  # the sweep says it
    advice = f"To go on, repeat the command with: {shell.join([f'out={folder}'])} resume=true"
    if replaces:
        terminal.say(console, f"The earlier run in {folder} is kept until this one has finished.")
        advice += " (in place of overwrite=true)"
    terminal.say(console, advice)
