"""What decoder.pt holds. docs/python.md describes the format."""

from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch

from stacnn.data.epochs import EpochSet
from stacnn.data.load import typical_size
from stacnn.io import ReadOptions
from stacnn.models.build import is_own
from stacnn.paradigms.codebook import Codebook
from stacnn.preprocessing.channels import Channels
from stacnn.preprocessing.settings import UNITS, Preprocessing
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.utils.building import targets_in
from stacnn.utils.errors import StacnnError
from stacnn.utils.migrations import FORMAT, upgrade_decoder
from stacnn.utils.storage import DamagedFile, load_tensors, save_tensors

_KIND = "stacnn decoder"
_OF_DAMAGE = (KeyError, TypeError, ValueError, RuntimeError, AttributeError, IndexError)


@dataclass(frozen=True)
class Contents:
    channels: Channels
    settings: Preprocessing
    reading: ReadOptions
    codebook: Codebook | None
    stages: dict[int, int]  # of each stimulus code
    pipelines: dict[str, dict[int, SpellingPipeline]]  # by subject ("" for anyone), then by stage
    recorded_sfreq: float
    typical_size: float
    trained_on: np.ndarray  # digests, by which to recognise the training signal
    stop_threshold: float
    simulated: bool
    language_model: str | None = None  # of the run, by its name or folder
    language: str | None = None  # that the model was mixed with

    @classmethod
    def of(
        cls,
        epochs: EpochSet,
        rows: np.ndarray,
        pipelines: dict[str, dict[int, SpellingPipeline]],
        earlier: "Contents | None" = None,
        learned: np.ndarray | None = None,
        **others: Any,
    ) -> "Contents":
        """Describe pipelines for those rows, perhaps starting from `earlier`.

        They have learned from all of the rows, unless `learned` lists fewer.
        """
        table = epochs.table.iloc[rows]
        books = [epochs.codebooks[index] for index in table["recording"].unique()]
        digests = epochs.column("digest")[rows if learned is None else learned]
        seen = np.concatenate([digests, *([earlier.trained_on] if earlier else [])])
        reading = others["reading"]
        # A later recording may have fewer markers, or more.
        if epochs.classes and reading.classes in ("all", None) and reading.target is None:
            others["reading"] = replace(reading, classes=list(epochs.classes))
        pairs = table[["code", "stage"]].drop_duplicates(keep="last")
        return cls(
            channels=epochs.channels,
            settings=epochs.settings,
            codebook=next((book for book in reversed(books) if book), None),
            stages={int(c): int(s) for c, s in pairs.to_numpy() if c >= 0},
            pipelines=pipelines,
            typical_size=typical_size(epochs, rows),
            trained_on=np.unique(seen[seen != 0]),
            simulated=epochs.simulated,
            **others,
        )

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes; none for targets and non-targets."""
        return next(one.classes for stages in self.pipelines.values() for one in stages.values())

    def share_seen(self, digests: np.ndarray) -> float:
        return float(np.isin(digests, self.trained_on).mean())


def write(contents: Contents, path: Path) -> None:
    stored = {
        "format": _KIND,
        "format_version": FORMAT,
        "stacnn_version": version("stacnn"),
        "channels": asdict(contents.channels),
        "units": ["T/m" if t == "grad" else UNITS[t][0][-1] for t in contents.channels.types],
        "preprocessing": asdict(contents.settings),
        "reading": asdict(contents.reading.for_other_files()),
        "codebook": contents.codebook and contents.codebook.to_dict(),
        "stages": contents.stages,
        "pipelines": [
            {"subject": str(subject), "stage": int(stage), **pipeline.to_stored()}
            for subject, stages in contents.pipelines.items()
            for stage, pipeline in stages.items()
        ],
        "recorded_sfreq": float(contents.recorded_sfreq),
        "typical_size": contents.typical_size,
        "trained_on": torch.tensor(contents.trained_on),
        "stop_threshold": float(contents.stop_threshold),
        "simulated": bool(contents.simulated),
        "language_model": contents.language_model,
        "language": contents.language,
    }
    save_tensors(stored, path)


def read(path: Path, trusted: Collection[str] | bool = False) -> Contents:
    """Open a decoder of any format. `trusted` are the outside classes that it may name, or all."""
    path = path / "decoder.pt" if path.is_dir() else path
    if not path.is_file():
        raise StacnnError(f"There is no decoder at {path}. Give the decoder.pt of a finished run.")
    unusable = StacnnError(
        f"{path} is damaged, or is not a stacnn decoder; nothing in it was run. Give the "
        "decoder.pt of a finished run, or copy it again."
    )
    try:
        stored = load_tensors(path)
    except DamagedFile as error:
        raise unusable from error
    if not isinstance(stored, dict) or stored.get("format") != _KIND:
        raise unusable
    if stored.get("format_version") not in range(1, FORMAT + 1):
        raise StacnnError(
            f"{path} has format {stored.get('format_version')}, which is newer than this stacnn "
            f"reads (format {FORMAT}). Upgrade stacnn."
        )
    try:
        stored = upgrade_decoder(stored)
        models = [entry["model"] for entry in stored["pipelines"]]
        outside = [model for model in models if not is_own(model)]
    except _OF_DAMAGE as error:
        raise unusable from error
    if trusted is not True:
        _check_trusted(outside, trusted or (), path)
    try:
        return _restore(stored)
    except StacnnError:
        raise
    except _OF_DAMAGE as error:
        if not outside:
            raise unusable from error
        raise StacnnError(
            f"{path} does not fit the class {outside[0]['_target_']} as it is now "
            f"({' '.join(str(error).split())[:300]}). Use the code that it was trained with."
        ) from error


def _check_trusted(models: list[dict[str, Any]], trusted: Collection[str], path: Path) -> None:
    """Refuse, before anything is imported, a config that names any other class at any depth."""
    for model in models:
        unknown = [str(target) for target in targets_in(model) if target not in list(trusted)]
        if "${" in str(model):  # Hydra would resolve it, perhaps to another class
            unknown.append(str(model["_target_"]))
        if not unknown:
            continue
        remedy = "pass --trust-code (trust_code=True in Python)"
        if any(not is_own({"_target_": name}) for name in trusted):
            remedy = f"make it this run's model, as in model=network model._target_={unknown[0]}"
        raise StacnnError(
            f"{path} needs the class {unknown[0]}, which is not part of stacnn, and importing it "
            f"runs its code. If you trust it, {remedy}."
        )


def _restore(stored: dict[str, Any]) -> Contents:
    channels, settings = Channels(**stored["channels"]), Preprocessing(**stored["preprocessing"])
    pipelines: dict[str, dict[int, SpellingPipeline]] = {}
    for entry in stored["pipelines"]:
        stages = pipelines.setdefault(entry["subject"], {})
        stages[entry["stage"]] = SpellingPipeline.from_stored(entry, channels, settings)
    return Contents(
        channels=channels,
        settings=settings,
        reading=ReadOptions(**stored["reading"]),
        codebook=stored["codebook"] and Codebook.from_dict(stored["codebook"]),
        stages=stored["stages"],
        pipelines=pipelines,
        recorded_sfreq=stored["recorded_sfreq"],
        typical_size=stored["typical_size"],
        trained_on=stored["trained_on"].numpy(),
        stop_threshold=stored["stop_threshold"],
        simulated=stored["simulated"],
        language_model=stored["language_model"],
        language=stored["language"],
    )
