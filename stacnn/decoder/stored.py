"""What decoder.pt holds. docs/python.md describes the format."""

from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch

from stacnn.compat.decoders import upgrade_decoder
from stacnn.data.epochs import EpochSet
from stacnn.data.load import typical_size
from stacnn.io import ReadOptions
from stacnn.paradigms.codebook import Codebook
from stacnn.pipeline import Pipeline
from stacnn.preprocessing.channels import Channels
from stacnn.preprocessing.settings import UNITS, Preprocessing
from stacnn.utils.errors import StacnnError
from stacnn.utils.storage import DamagedFile, load_tensors, save_tensors

FORMAT_VERSION = 3
_FORMAT = "stacnn decoder"


@dataclass(frozen=True)
class Contents:
    channels: Channels
    settings: Preprocessing
    reading: ReadOptions
    codebook: Codebook | None
    stages: dict[int, int]  # of each stimulus code
    pipelines: dict[str, dict[int, Pipeline]]  # by subject ("" for anyone), then by stage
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
        pipelines: dict[str, dict[int, Pipeline]],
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
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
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


def read(path: Path, trust_code: bool = False) -> Contents:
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
    if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
        raise unusable
    if stored.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise StacnnError(
            f"{path} has format {stored.get('format_version')}, which is newer than this stacnn "
            f"reads (format {FORMAT_VERSION}). Upgrade stacnn."
        )
    try:
        return _restore(upgrade_decoder(stored), path, trust_code)
    except StacnnError:
        raise
    except (KeyError, TypeError, ValueError, RuntimeError, AttributeError, IndexError) as error:
        raise unusable from error


def _restore(stored: dict[str, Any], path: Path, trust_code: bool) -> Contents:
    channels, settings = Channels(**stored["channels"]), Preprocessing(**stored["preprocessing"])
    pipelines: dict[str, dict[int, Pipeline]] = {}
    for entry in stored["pipelines"]:
        target = entry["model"]["_target_"]
        if not target.startswith("stacnn.models.") and not trust_code:
            raise StacnnError(
                f"{path} needs the class {target}, which is not part of stacnn, and importing it "
                "runs its code. If you trust it, pass --trust-code (trust_code=True in Python)."
            )
        stages = pipelines.setdefault(entry["subject"], {})
        stages[entry["stage"]] = Pipeline.from_stored(entry, channels, settings)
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
