"""What a run says in the terminal: what it has read, how far it has come, and its result."""

import time
from pathlib import Path

from rich.console import Console
from tqdm.auto import tqdm

from stacnn.data.epochs import count_classes
from stacnn.evaluation.result import RunResult
from stacnn.reporting import console as terminal
from stacnn.run.folder import SWEEP
from stacnn.run.folds import Outcome
from stacnn.run.plan import RunPlan
from stacnn.training.context import FitContext
from stacnn.utils import shell
from stacnn.utils.progress import time_left

_SLOW_FOLD = 2.0  # seconds


def describe(console: Console, plan: RunPlan) -> None:
    """Say what was read, and what was noticed before any training."""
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


class Progress:
    """Shows how many of `total` folds are done: as a bar in a terminal, and as lines in a log."""

    def __init__(self, console: Console, context: FitContext, total: int) -> None:
        self.console, self.total, self.done, self.began = console, total, 0, time.monotonic()
        self.is_shown = context.lightning.trainer.get("enable_progress_bar", True)
        has_bar = self.is_shown and total > 1 and not console.quiet
        self.bar = tqdm(desc="Folds", total=total, leave=False, disable=None if has_bar else True)

    def show(self, outcome: Outcome) -> None:
        """Count a fold that is done."""
        self.done += 1
        self.bar.update()
        if self.done == self.total:
            self.bar.close()
        if not self.is_shown or self.console.is_terminal:
            return
        for fit in outcome.fits.values():
            for name, rows in fit.histories.items():
                for row in rows[-1:]:
                    losses = ", ".join(f"{key} {row[key]:.3f}" for key in row if key != "step")
                    terminal.say(self.console, f"{name}: {losses} after {row['step']} steps")
        each = (time.monotonic() - self.began) / self.done
        if self.done < self.total and each > _SLOW_FOLD:
            left = time_left(each * (self.total - self.done))
            terminal.say(self.console, f"{self.done} of {self.total} fits are done, {left}")


def conclude(console: Console, result: RunResult, plan: RunPlan, folder: Path) -> None:
    """Show the result, and where it is."""
    terminal.show_notes(console, (note for note in result.notes if note not in plan.notes))
    terminal.show_result(console, result.metrics, result.tables)
    terminal.say(console, f"Results are in {folder}")
    if plan.protocol.scheme == "pretrain":
        model = plan.spec.model
        words = [f"model={model.name}"] if model.is_own else ["the same model", "and"]
        start = " ".join([*words, shell.join([f"init={folder / 'decoder.pt'}"])])
        terminal.say(console, f"To start a new user from it, add to their run: {start}")


def say_how_to_go_on(console: Console, folder: Path, replaces: bool) -> None:
    """After Ctrl-C, say how to resume. `replaces` tells that a finished run waits in `folder`."""
    if (folder.parent / SWEEP).exists():
        return  # the sweep says it
    advice = f"To go on, repeat the command with: {shell.join([f'out={folder}'])} resume=true"
    if replaces:
        terminal.say(console, f"The earlier run in {folder} is kept until this one has finished.")
        advice += " (in place of overwrite=true)"
    terminal.say(console, advice)
