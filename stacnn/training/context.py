"""What a fit needs from its surroundings: a seed, Lightning's configs and a folder."""

import hashlib
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from stacnn.training.processes import Processes
from stacnn.training.settings import ATTENTION_LOGGER, LightningSpec
from stacnn.utils.building import instantiate, locate, parameters, target_of
from stacnn.utils.files import user_path
from stacnn.utils.storage import DamagedFile, load_tensors, save_tensors

# The main fit of a network goes by the name of its fold or stage.
_MAIN_FITS = ("validated", "all")


@dataclass(frozen=True)
class FitContext:
    """A run makes many fits, and each gets callbacks and loggers of its own from these configs."""

    seed: int = 0
    lightning: LightningSpec = field(default_factory=LightningSpec)
    folder: Path | None = None  # the run's; without one, nothing is written
    name: str = ""
    simulated: bool = False
    processes: Processes = field(default_factory=Processes)
    _root_loggers: dict[str, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_root_loggers": {}}  # open files stay in the first process

    def within(self, part: str) -> "FitContext":
        return replace(self, name=f"{self.name}/{part}".strip("/"))

    def without_figures(self) -> "FitContext":
        """Leave out the attention logger, for a fit whose attention is of no interest."""
        callbacks = self.lightning.callbacks
        kept = {key: one for key, one in callbacks.items() if target_of(one) != ATTENTION_LOGGER}
        return replace(self, lightning=replace(self.lightning, callbacks=kept))

    def without_logs(self) -> "FitContext":
        """Leave out the loggers too, for a fit that only serves another."""
        return replace(self, lightning=replace(self.without_figures().lightning, logger={}))

    @property
    def subfolder(self) -> Path:
        """Where, below a logger's or the checkpoints' folder, this fit writes."""
        parts = [part for part in self.name.split("/") if part]
        parts = parts[:-1] if parts[-1:] and parts[-1] in _MAIN_FITS else parts
        # Names come from users' files, and need not be valid in a path.
        return Path(*(p if re.fullmatch(r"\w[\w -]*", p) else _digest(p) for p in parts))

    def loggers(self, *keys: str) -> list[Any]:
        """Build the loggers. The run's summary shares them with its main fit, if it has one."""
        built = self._root_loggers if self.subfolder == Path() else {}
        for key in keys or self.lightning.logger:
            if key not in built:
                config = self._placed(key, self.lightning.logger[key])
                built[key] = instantiate(config, f"logger.{key}") if target_of(config) else config
        return [built[key] for key in keys or self.lightning.logger]

    def _placed(self, key: str, config: Any) -> Any:
        target = locate(target_of(config), f"logger.{key}._target_")
        if target is None or "save_dir" not in parameters(target):
            return config
        folder = self.logger_folder(key) / ("simulated" if self.simulated else "")
        return config | {"save_dir": str(folder / self.subfolder)}

    def logger_folder(self, key: str) -> Path:
        own = key if key == "tensorboard" else f"loggers/{key}"
        stated = self.lightning.logger[key].get("save_dir")
        return user_path(stated) if stated else (self.folder or Path()) / own

    def _path(self) -> Path | None:
        return self.folder and self.folder / "checkpoints" / f"{_digest(self.name)}.pt"

    def save(self, state: dict[str, Any]) -> None:
        """Keep `state` under this fit's name, for a resumed run."""
        path = self._path()
        if path and self.processes.is_first:
            save_tensors(state, path)

    def load(self) -> dict[str, Any] | None:
        """Return what was saved under this name."""
        state = load_if_sound(self._path()) if self.processes.is_first else None
        return self.processes.from_first(state)


def load_if_sound(path: Path | None) -> Any:
    """Load a checkpoint. A damaged one counts as none, since its fit can be repeated."""
    try:
        return load_tensors(path) if path and path.exists() else None
    except DamagedFile:
        return None


def _digest(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:16]
