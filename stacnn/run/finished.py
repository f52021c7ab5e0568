"""`Run`: a finished run, as Python sees its folder."""

import json
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stacnn.decoder import Decoder
from stacnn.evaluation.over_time import TimeCourse
from stacnn.evaluation.result import Blanking, Inspection, RunResult
from stacnn.reporting.tables import read_results
from stacnn.reporting.wording import cell, heading
from stacnn.run.folder import FIGURE_DATA, FINISHED, OVER_TIME, SWEEP
from stacnn.run.stored_config import stored_config
from stacnn.spelling.predictions import with_numbered_labels
from stacnn.utils.errors import StacnnError, check_choice
from stacnn.utils.files import user_path
from stacnn.utils.migrations import upgrade_inspection
from stacnn.utils.storage import DamagedFile, as_arrays, load_tensors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADLINE = ("auc", "balanced_accuracy", "symbol_accuracy", "itr", "n_epochs", "n_selections")

# What a model looks at is one figure, which is named after the most that the model can show.
_ONE_FIGURE = ("attention", "saliency", "activation")


class Run:
    """A finished run: its figures, tables and decoder. `train` and `Run.load` give one.

    It shows its headline figures in Jupyter, and stands for its folder wherever a path is taken,
    as in ``init=run``.

    Parameters
    ----------
    folder : Path
        Where its files are.
    decoder : Decoder | None
        Its decoder, if that is in memory already.
    trust_code : bool
        Allow a model class from outside stacnn to be imported when the decoder is opened.

    Attributes
    ----------
    folder : Path
        Where its files are.
    metrics : dict
        The content of metrics.json, such as ``metrics["auc"]``.
    """

    def __init__(
        self, folder: Path, decoder: Decoder | None = None, trust_code: bool = False
    ) -> None:
        self.folder, self._decoder, self._trust_code = folder.absolute(), decoder, trust_code
        path = folder / FINISHED
        try:
            self.metrics: dict[str, Any] = {**json.loads(path.read_text(encoding="utf-8"))}
        except (ValueError, TypeError) as error:
            raise StacnnError(f"{path} is damaged ({error}). Copy it again, or rerun.") from error

    @classmethod
    def load(cls, path: str | Path, *, trust_code: bool = False) -> "Run":
        """Open a finished run, of this or an earlier release.

        Parameters
        ----------
        path : path
            The run's folder.
        trust_code : bool
            Allow a model class from outside stacnn to be imported when the decoder is opened.
        """
        folder = user_path(path)
        if (folder / FINISHED).exists():
            return cls(folder, trust_code=trust_code)
        if (folder / SWEEP).exists():
            raise StacnnError(f"{folder} holds a sweep. Load one job, such as {folder / '0'}.")
        if (folder / "config.yaml").exists():
            raise StacnnError(f"The run in {folder} has not finished. Go on with resume=true.")
        raise StacnnError(f"There is no run in {folder}. Give the folder that holds {FINISHED}.")

    @cached_property
    def config(self) -> dict[str, Any]:
        """All settings, as in config.yaml."""
        return stored_config(self.folder)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """A row for each test epoch, as in predictions.csv."""
        return read_results(self.folder / "predictions.csv")

    @cached_property
    def selections(self) -> pd.DataFrame:
        """A row for each test selection, as in selections.csv; empty where there are no symbols."""
        return read_results(self.folder / "selections.csv")

    @property
    def decoder(self) -> Decoder:
        """The trained decoder, as in decoder.pt."""
        if self._decoder is None:
            self._decoder = Decoder.load(self.folder, trust_code=self._trust_code)
        return self._decoder

    @property
    def figures(self) -> list[str]:
        """The names that `plot` takes for this run."""
        from stacnn.reporting.figures import figures_of  # loads matplotlib

        return list(figures_of(self._result))

    def plot(self, name: str, model: str | None = None) -> "Figure":
        """Draw one of the report's figures.

        Parameters
        ----------
        name : str
            One of `figures`, such as ``"roc"``, ``"erps"`` or ``"attention"``. For a model
            without attention, the last gives the rest of that figure: its pattern and saliency.
        model : str | None
            Which model to show if the run has several, as in ``"stage 2"`` or ``"subject 8"``.
            None takes the first.

        Returns
        -------
        matplotlib.figure.Figure
            Jupyter shows it, and ``savefig`` writes it.
        """
        from stacnn.reporting.figures import figures_of

        figures = figures_of(self._result, model)
        if name in _ONE_FIGURE:
            name = next((own for own in _ONE_FIGURE if own in figures), name)
        if name not in figures and not (self.folder / FIGURE_DATA).exists():
            raise StacnnError(
                f"The run in {self.folder} has no {FIGURE_DATA}, so only "
                f"{', '.join(figures)} can be drawn again. Its other figures are in report.html, "
                "and their values in attention.npz."
            )
        check_choice("The figure's name", name, figures)
        return figures[name]()

    @cached_property
    def _result(self) -> RunResult:
        try:
            inspections, histories = _read_figure_data(self.folder)
        except DamagedFile as error:
            raise StacnnError(f"{self.folder / FIGURE_DATA} is damaged. Copy it again.") from error
        epochs = read_results(self.folder / "epochs.csv")
        curve = self.metrics.get("curve")
        return RunResult(
            metrics=self.metrics,
            predictions=with_numbered_labels(epochs, self.metrics.get("classes", ())),
            selections=None,
            sources=pd.DataFrame(),
            dropped=pd.DataFrame(),
            notes=self.metrics.get("notes", []),
            inspections=inspections,
            histories=histories,
            tables={"curve": pd.DataFrame(curve)} if curve else {},
            command=self.metrics.get("command", ""),
            over_time=_read_time_course(self.folder),
        )

    def __fspath__(self) -> str:
        return str(self.folder)

    def _title(self) -> str:
        mark = " (simulated data)" if self.metrics["simulated"] else ""
        return "{model} on {data}, {protocol}".format(**self.metrics) + mark

    def _headline(self) -> dict[str, str]:
        found = {key: self.metrics.get(key) for key in _HEADLINE}
        return {heading(key): cell(value) for key, value in found.items() if value is not None}

    def __repr__(self) -> str:
        figures = ", ".join(f"{name} {value}" for name, value in self._headline().items())
        return f"<Run {self._title()}: {figures}; in {self.folder}>"

    def _repr_html_(self) -> str:
        table = pd.DataFrame([self._headline()]).to_html(index=False)
        warning = self.metrics.get("verdict")
        lines = [f"<b>Warning:</b> {escape(warning)}"] if warning else []
        lines += [f"Note: {escape(note)}" for note in self.metrics.get("notes", [])[:5]]
        lines.append(f"Results are in <code>{escape(str(self.folder))}</code>")
        return f"<b>{escape(self._title())}</b>{table}<p>{'<br>'.join(lines)}</p>"


def _read_time_course(folder: Path) -> TimeCourse | None:
    if not (folder / OVER_TIME).exists():
        return None
    with np.load(folder / OVER_TIME) as arrays:
        return TimeCourse.from_arrays(dict(arrays))


def _read_figure_data(folder: Path) -> tuple[list[Inspection], dict[str, pd.DataFrame]]:
    """Return a run's inspections and training histories."""
    if not (folder / FIGURE_DATA).exists():
        return [], {}
    values = as_arrays(load_tensors(folder / FIGURE_DATA))
    inspections = []
    for stored in map(upgrade_inspection, values["inspections"]):
        stored["blanking"] = {key: Blanking(**one) for key, one in stored["blanking"].items()}
        inspections.append(Inspection(**stored))
    if not (folder / "history.csv").exists():
        return inspections, {}
    fits = read_results(folder / "history.csv").groupby("fit", sort=False)
    return inspections, {
        str(name): rows.drop(columns="fit").dropna(axis=1, how="all") for name, rows in fits
    }
