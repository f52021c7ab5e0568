"""Showing a run as it goes: a progress bar and TensorBoard."""

from pathlib import Path
from types import TracebackType
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from torch.utils.tensorboard.summary import hparams

from stacnn.evaluation.inspection import inspect_pipeline
from stacnn.evaluation.result import RunResult
from stacnn.reporting.console import say
from stacnn.reporting.tensorboard import log_inspection
from stacnn.run.events import EventWriter
from stacnn.run.folder import FLAGS, flatten
from stacnn.training.context import Watcher

_LOGGED = ("auc", "accuracy", "balanced_accuracy", "f1", "symbol_accuracy", "itr")


class Monitor(Watcher):
    def __init__(self, folder: Path, console: Console, config: dict[str, Any], simulated: bool):
        self.config, self.console = config, console
        self.prefix = "simulated/" if simulated else ""
        self.draws = False  # figures are for the fits that become the decoder
        self.shown = config["trainer"].get("enable_progress_bar", True)
        self.writer = EventWriter(folder / "tensorboard")
        self.bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TimeElapsedColumn(),
            console=console,
            transient=True,
            disable=not (self.shown and console.is_terminal),
        )
        self.folds = self.bar.add_task("Fitting", total=None)
        self.steps = self.bar.add_task("", visible=False)

    def __enter__(self) -> "Monitor":
        self.bar.start()
        return self

    def __exit__(
        self, *details: type[BaseException] | BaseException | TracebackType | None
    ) -> None:
        if not self.bar.disable:
            self.bar.stop()

    def begin(self, what: str, done: int, total: int | None) -> None:
        self.bar.update(self.folds, description=what, completed=done, total=total)
        self.bar.update(self.steps, visible=False)

    def checked(self, name: str, row: dict[str, float], total_steps: int) -> None:
        step = int(row["step"])
        figures = {key: value for key, value in row.items() if key != "step"}
        for key, value in figures.items():
            self.writer.add_scalar(f"{self.prefix}{key}/{name}", value, step)
        text = f"{name}: " + ", ".join(f"{key} {value:.3f}" for key, value in figures.items())
        self.bar.update(
            self.steps, description=text, completed=step, total=total_steps, visible=True
        )
        if self.shown and self.bar.disable and step == total_steps:
            say(self.console, f"{text} after {step} steps")

    def look(self, name: str, pipeline: Any, epochs: Any, part: str, step: int) -> None:
        if self.draws and self.config["report"]:
            found = inspect_pipeline(pipeline, epochs, name, part, brief=True)
            log_inspection(self.writer, found, f"{self.prefix}{part}/{name}".rstrip("/"), step)

    def finish(self, result: RunResult) -> None:
        for found in result.inspections if self.config["report"] else []:
            tag = f"{self.prefix}{found.epochs if found.epochs == 'test' else 'final'}/{found.name}"
            log_inspection(self.writer, found, tag.rstrip("/"), 0)
        figures = {f"{key}/test": result.metrics.get(key) for key in _LOGGED}
        figures["auc/validation"] = result.metrics["validation_auc"]
        figures = {self.prefix + key: value for key, value in figures.items() if value is not None}
        settings = {
            key: value if type(value) in (int, float) else str(value)
            for key, value in flatten(self.config).items()
            if value is not None and key not in ("out", *FLAGS)
        }
        # add_hparams would open a second run in a subfolder. Without the first summary, which
        # fixes the columns, TensorBoard shows the settings that differ between runs.
        for summary in hparams(settings, figures)[1:]:
            self.writer.events.add_summary(summary)
        for key, value in figures.items():
            self.writer.add_scalar(key, value)
