"""The keys that say where a run or a sweep writes, and what."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from stacnn.utils.errors import StacnnError
from stacnn.utils.options import check_flag

FLAGS = ("resume", "overwrite", "report")
# Under overwrite=true a run is made here, and takes the place of the finished one once it is whole.
REPLACEMENT = ".replacement"


@dataclass(frozen=True)
class Output:
    """conf/config.yaml explains each key."""

    out: Path | None
    resume: bool
    overwrite: bool
    report: bool

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        for flag in FLAGS:
            check_flag(flag, config[flag])
        if (out := config["out"]) == "":
            raise StacnnError("out= is empty. Name a folder, or leave it out to get a fresh one.")
        if config["resume"] and (out is None or config["overwrite"]):
            raise StacnnError(
                "resume=true needs out= to name the run's folder, and no overwrite=true."
            )
        folder = None if out is None else Path(str(out)).expanduser()
        return cls(folder, *(config[flag] for flag in FLAGS))

    @property
    def resumed_folder(self) -> Path:
        """The run that resume=true goes on with: an interrupted replacement, or else `out`."""
        assert self.out is not None
        replacement = self.out / REPLACEMENT
        return replacement if (replacement / "config.yaml").exists() else self.out
