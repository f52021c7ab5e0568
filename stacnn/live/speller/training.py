"""Training on a session's calibrations, in another thread, and what the page says of the result."""

import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from stacnn.decoder import Decoder
from stacnn.live.speller.screen import Message
from stacnn.live.speller.workspace import Workspace, has_statistics
from stacnn.utils.errors import StacnnError

FEWEST_SELECTIONS = 3  # that a decoder can be cross-validated on
_WORSE = 0.02  # of AUC, by which a new decoder may fall short of the one that it was to add to


@dataclass(frozen=True)
class TrainingJob:
    """What to train on.

    Attributes
    ----------
    paradigm : str
    files : list of Path
    ch_names : list of str
        The channels that are ticked.
    offset : float or None
        The display's delay, if it is known.
    threshold : float
        The one that spelling will stop at.
    start : (Path, Decoder) or None
        The decoder to add to, and its file.
    out : Path
    """

    paradigm: str
    files: list[Path]
    ch_names: list[str]
    offset: float | None
    threshold: float
    start: tuple[Path, Decoder] | None
    out: Path


# Trains a decoder into the job's `out`, and returns the run's metrics.
Train = Callable[[TrainingJob], dict[str, Any]]


class Training:
    """One training, which begins at once. Call `finish` when it is `done`."""

    def __init__(
        self, train: Train, workspace: Workspace, ch_names: list[str], offset: float | None
    ) -> None:
        if (count := workspace.n_new_selections) < FEWEST_SELECTIONS:
            new = " that the decoder does not know" if workspace.progress.known else ""
            raise StacnnError(
                f"Training needs at least {FEWEST_SELECTIONS} calibration selections{new}, and "
                f"there are {count}. Calibrate some more."
            )
        self._workspace = workspace
        path = workspace.set_start_aside()
        self._job = TrainingJob(
            workspace.design.name,
            workspace.new_calibrations,
            ch_names,
            offset,
            workspace.settings.threshold,
            (path, workspace.load_decoder(path)) if path else None,
            workspace.unused_path("training-{:03}"),
        )
        executor = ThreadPoolExecutor(1)
        self._future = executor.submit(lambda: (train(self._job), _auc_at_start(self._job)))
        executor.shutdown(wait=False)

    @property
    def done(self) -> bool:
        return self._future.done()

    def finish(self) -> None:
        """Wait for the end, and put the new decoder in use unless it has made matters worse."""
        workspace, out = self._workspace, self._job.out
        if error := self._future.exception():
            if not isinstance(error, StacnnError | OSError):
                traceback.print_exception(error)
            raise StacnnError(f"Training failed, but the recordings are kept. {error}") from error
        metrics, before = self._future.result()
        after = float(np.mean([stage["auc"] for stage in metrics["stages"].values()]))
        in_use = before is None or after >= before - _WORSE
        workspace.progress.result = _summary(metrics, self._job, before, in_use) | {
            "report": f"{out.name}/report.html" if (out / "report.html").exists() else None,
            "start": self._job.start and self._job.start[0].name,
        }
        if in_use:
            trained_on = [path.name for path in self._job.files]
            workspace.progress.in_use = workspace.progress.known + trained_on
            workspace.keep(workspace.load_decoder(out), "trained")
        else:
            workspace.save()


def _auc_at_start(job: TrainingJob) -> float | None:
    """Test the decoder that the training adds to on the new calibrations, stage by stage."""
    if job.start is None:
        return None
    stages = job.start[1].predict(job.files).epochs.groupby("stage")
    return float(np.mean([roc_auc_score(own["label"], own["score"]) for _, own in stages]))


def _summary(
    metrics: dict[str, Any], job: TrainingJob, before: float | None, in_use: bool
) -> Message:
    """Put a run's metrics into the few figures that tell whether to spell or to calibrate more."""
    stages, tested = metrics["stages"], metrics.get("n_selections", 0)
    figures = []
    for stage, own in stages.items():
        where = f" in stage {stage}" if len(stages) > 1 else ""
        figures.append([f"{own['auc']:.2f}", f"AUC of single stimuli{where}"])
    if (accuracy := metrics.get("symbol_accuracy")) is not None:
        right = f"{round(accuracy * tested)} of {tested}"
        figures.append([right, "symbols right after all repetitions"])
    if stopping := metrics.get("dynamic_stopping"):
        figures.append(_stopping_figure(stopping, tested))
    basis = (
        f"The model {metrics['model']} was tested on {tested} calibration selections, each "
        f"unknown to it (protocol={metrics['protocol']})."
    )
    if before is not None:
        adds = job.start and has_statistics(job.start[1])
        relation = "adds them to" if adds else "knows only them: nothing can be added to"
        basis += f" It {relation} the earlier decoder, whose AUC on them is {before:.2f}."
    title = (
        "The decoder is trained, with a warning" if metrics["verdict"] else "The decoder is ready"
    )
    return {
        "title": title if in_use else "The earlier decoder is better, and stays",
        "basis": basis,
        "figures": figures,
        "by_repetition": metrics.get("symbol_accuracy_by_repetition", []),
        "verdict": metrics["verdict"] or "",
        "notes": metrics["notes"],
    }


def _stopping_figure(stopping: dict[str, Any], tested: int) -> list[str]:
    """Where the stimuli ran out first, their number says only that more would have been needed."""
    threshold, flashes = f"{stopping['threshold']:g}", f"{stopping['mean_flashes']:.0f}"
    unsure = round(stopping["unsure"] * tested)
    if unsure == tested:
        return ["Never", f"was a symbol sure at {threshold}, within the calibration's repetitions"]
    if unsure:
        return [f"Over {flashes}", f"stimuli a symbol: {unsure} never reached {threshold}"]
    return [flashes, f"stimuli a symbol, to be sure at {threshold}"]
