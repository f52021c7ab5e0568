"""One run, from its spec to a folder of results."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from rich.console import Console

from stacnn.decoder import Decoder, stored
from stacnn.evaluation.chance import verdict
from stacnn.evaluation.result import RunResult
from stacnn.reporting import console as terminal
from stacnn.run import narration, outputs
from stacnn.run.choices import add_chosen_channels, add_chosen_settings
from stacnn.run.finished import Run
from stacnn.run.folder import FINISHED, check_folder, claim, fresh_folder, remove
from stacnn.run.folds import Outcome, fit_and_test, plan_outcomes
from stacnn.run.memory import check_fits_in_memory
from stacnn.run.over_time import check_over_time, decode_over_time
from stacnn.run.parallel import Task, count_jobs, in_parallel
from stacnn.run.permutation import refitted_chance
from stacnn.run.plan import RunPlan, plan_run
from stacnn.run.results import collect
from stacnn.run.resuming import check_same_data
from stacnn.run.spec import RunSpec
from stacnn.run.stored_config import check_same_settings
from stacnn.run.summary import log_summary
from stacnn.run.unused import unused_settings
from stacnn.training.context import FitContext
from stacnn.training.processes import Processes
from stacnn.training.trainer import check_training, launch, processes_of

_ONE_REPETITION = (
    "Expect many wrong symbols: as in Chen et al. (2022), each stimulus is shown once, and with "
    "that their own participants got 27 to 62% right. Add data.simulation.repetitions=5 for more."
)


def run(spec: RunSpec, verbose: bool = True) -> Run | None:
    """Train, test and write everything. `stacnn.train`, the command and the speller call this.

    Under DDP every process does, and the first writes. None is for one that had nothing to train.
    """
    processes = processes_of(spec.lightning)
    console = terminal.make_console()
    console.quiet = not (verbose and processes.is_first)
    plan = _checked_plan(spec, processes)
    if finished := _finished_before(spec, console):
        return finished
    if not (plan.sample.is_network or processes.is_first):
        return None
    narration.describe(console, plan)

    with _run_folder(plan, processes) as (folder, place, context):
        outcomes, kept = plan_outcomes(plan)
        tasks = _tasks(plan, outcomes, kept, context, console)
        with _keeping_the_best(plan, outcomes, kept, context, console, folder):
            progress = narration.Progress(console, context, len(outcomes))
            if (n_jobs := count_jobs(plan, len(outcomes))) > 1:
                for outcome in in_parallel(tasks, n_jobs):
                    progress.show(outcome)
            else:
                for task in tasks:
                    progress.show(fit_and_test(*task))
        decoder = Decoder(outputs.decoder_of(plan, kept))
        if processes.is_first:
            decoder.save(place / "decoder.pt")
        result = _evaluate(plan, outcomes, kept)
        if processes.is_first:
            _write(result, plan.spec, context, place)

    narration.conclude(console, result, plan, folder)
    return Run(folder, decoder)


def _checked_plan(spec: RunSpec, processes: Processes) -> RunPlan:
    """Read the data, plan the folds, and raise whatever can be known before any training."""
    output = spec.output
    if output.out is not None and processes.is_first:
        check_folder(output.out, output)
    if output.resume and (output.resumed_folder / "config.yaml").exists():
        check_same_settings(output.resumed_folder, spec.record.values, spec.stated)
    plan = plan_run(spec)
    if output.resume:
        check_same_data(output.resumed_folder, plan.fingerprint)
    if plan.protocol.scheme == "over_time":
        plan.notes += check_over_time(plan)
    check_training(plan.sample.model, plan.recipe, FitContext(lightning=spec.lightning))
    check_fits_in_memory(plan)
    plan.notes += unused_settings(plan)
    return plan


def _finished_before(spec: RunSpec, console: Console) -> Run | None:
    if not (spec.output.resume and (spec.output.resumed_folder / FINISHED).exists()):
        return None
    finished = Run.load(spec.output.resumed_folder)
    terminal.show_result(console, finished.metrics, {})
    terminal.say(console, f"The run in {spec.output.resumed_folder} had already finished.")
    return finished


@contextmanager
def _run_folder(plan: RunPlan, processes: Processes) -> Iterator[tuple[Path, Path, FitContext]]:
    """Claim the run's folder, and start DDP. Yield it, where to write, and the context of the fits.

    A run writes elsewhere while it waits to replace a finished one.
    """
    spec, places = plan.spec, (Path(), Path())
    with ExitStack() as stack:
        if processes.is_first:
            folder = spec.output.out or fresh_folder(spec.model.name)
            places = folder, stack.enter_context(claim(folder, spec.output))
            outputs.write_setup(plan, places[1])
        if plan.sample.is_network:
            launch(spec.lightning)
        else:
            processes = Processes()
        folder, place = processes.from_first(places)
        yield folder, place, replace(plan.context(place), processes=processes)
    processes.from_first(None)  # the others wait until the results are there


def _tasks(
    plan: RunPlan,
    outcomes: list[Outcome],
    kept: list[Outcome],
    context: FitContext,
    console: Console,
) -> Iterator[Task]:
    """Yield the arguments of `fit_and_test` for each fold, after its search if there is one."""
    search = None
    if plan.spec.search is not None:
        from stacnn.run.nested import NestedSearch  # needs Optuna

        search = NestedSearch(plan, kept, context, console)
    for outcome in outcomes:
        settled = plan if search is None else search.settle(outcome)
        within = context.within(f"fold {outcome.fold.name}" if len(outcomes) > 1 else "")
        within = replace(within, lightning=settled.spec.lightning)
        draws = plan.spec.output.report and outcome.is_decoder
        yield settled, outcome, within if draws else within.without_figures()


@contextmanager
def _keeping_the_best(
    plan: RunPlan,
    outcomes: list[Outcome],
    kept: list[Outcome],
    context: FitContext,
    console: Console,
    folder: Path,
) -> Iterator[None]:
    """After Ctrl-C, write the best decoder that there is, and say how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        if not context.processes.is_first:
            raise SystemExit(0) from None  # after a failure, Lightning would kill the first process
        place = context.folder or folder
        begun = [one for one in outcomes if one.fits and one.fold.is_main and len(one.fold.train)]
        if usable := [outcome for outcome in kept if outcome.fits] or begun[-1:]:
            stored.write(outputs.decoder_of(plan, usable), place / "decoder.pt")
            terminal.say(console, f"The best weights so far are in {place / 'decoder.pt'}.")
        narration.say_how_to_go_on(console, folder, replaces=place != folder)
        raise


def _evaluate(plan: RunPlan, outcomes: list[Outcome], kept: list[Outcome]) -> RunResult:
    result, record = collect(plan, outcomes, kept), plan.spec.record
    add_chosen_channels(result, outcomes)
    add_chosen_settings(result, outcomes)
    simulation = plan.data.spec.source.simulation or {}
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


def _write(result: RunResult, spec: RunSpec, context: FitContext, place: Path) -> None:
    log_summary(result, spec, context)
    if (trained := place / "checkpoints" / "fits").exists():
        # The rest of checkpoints/ only serves resuming.
        remove([place / "model_checkpoints"])
        trained.rename(place / "model_checkpoints")
    outputs.write_results(result, place, spec.output.report)
