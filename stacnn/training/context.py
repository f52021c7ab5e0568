"""What a fit needs from its surroundings: a seed, a place for checkpoints, someone watching."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from stacnn.storage import DamagedFile, load_tensors, save_tensors


class Watcher:
    """Is told how fitting goes. This one does nothing with it."""

    def checked(self, name: str, row: dict[str, float], total_steps: int) -> None:
        """A network has finished a round; `row` holds its step and losses."""

    def look(self, name: str, pipeline: Any, epochs: Any, part: str, step: int) -> None:
        """A half-trained `Pipeline` may be inspected on an `EpochSet`."""


@dataclass(frozen=True)
class FitContext:
    seed: int = 0
    trainer: dict[str, Any] = field(default_factory=dict)  # arguments of lightning.Trainer
    watcher: Watcher = field(default_factory=Watcher)
    checkpoints: Path | None = None
    name: str = ""

    def within(self, part: str) -> "FitContext":
        return replace(self, name=f"{self.name}/{part}".strip("/"))

    def unlogged(self) -> "FitContext":
        return replace(self, watcher=Watcher())

    def _path(self) -> Path | None:
        # Names come from users' files, and need not be valid in a path.
        digest = hashlib.sha256(self.name.encode()).hexdigest()[:16]
        return self.checkpoints and self.checkpoints / f"{digest}.pt"

    def save(self, state: dict[str, Any]) -> None:
        if path := self._path():
            save_tensors(state, path)

    def load(self) -> dict[str, Any] | None:
        """Return what was saved under this name. A damaged checkpoint counts as none."""
        if not (path := self._path()) or not path.exists():
            return None
        try:
            return load_tensors(path)
        except DamagedFile:
            return None
