"""What a fit needs from its surroundings: a seed, Lightning's configs and a folder."""

import hashlib
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from stacnn.common.building import instantiate, locate, parameters
from stacnn.common.errors import StacnnError
from stacnn.common.options import as_list
from stacnn.common.storage import DamagedFile, load_tensors, save_tensors

ATTENTION_LOGGER = "stacnn.AttentionLogger"
# The main fit of a network goes by the name of its fold or stage.
_MAIN_FITS = ("validated", "all")


@dataclass(frozen=True)
class FitContext:
    """A run makes many fits, and each gets callbacks and loggers of its own from these configs."""

    seed: int = 0
    trainer: dict[str, Any] = field(default_factory=dict)  # arguments of lightning.Trainer
    callbacks: dict[str, Any] = field(default_factory=dict)  # by name
    logger: dict[str, Any] = field(default_factory=dict)  # by name
    folder: Path | None = None  # the run's; without one, nothing is written
    name: str = ""
    simulated: bool = False
    _root_loggers: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, config: dict[str, Any], folder: Path | None = None, **others: Any) -> "FitContext":
        """Take a run's config, in which `trainer.callbacks` and `trainer.logger` count too."""
        trainer = dict(config["trainer"])
        callbacks = _entries(config.get("callbacks"), "callbacks")
        callbacks |= _entries(trainer.pop("callbacks", None), "trainer.callbacks")
        given = trainer.pop("logger", None)
        logger = _entries(config.get("logger"), "logger")
        if given not in (None, True):
            logger = _entries(given, "trainer.logger")
        return cls(config["seed"], trainer, callbacks, logger, folder, **others)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_root_loggers": {}}  # open files stay in the first process

    def within(self, part: str) -> "FitContext":
        return replace(self, name=f"{self.name}/{part}".strip("/"))

    def undrawn(self) -> "FitContext":
        """For a fit whose attention is of no interest."""
        kept = {k: v for k, v in self.callbacks.items() if target_of(v) != ATTENTION_LOGGER}
        return replace(self, callbacks=kept)

    def unlogged(self) -> "FitContext":
        """For a fit that only serves another, such as one that ranks the channels."""
        return replace(self.undrawn(), logger={})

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
        for key in keys or self.logger:
            if key not in built:
                built[key] = instantiate(self._placed(key, self.logger[key]), f"logger.{key}")
        return [built[key] for key in keys or self.logger]

    def _placed(self, key: str, config: Any) -> Any:
        target = locate(target_of(config), f"logger.{key}._target_")
        if target is None or "save_dir" not in parameters(target):
            return config
        folder = self.logger_folder(key) / ("simulated" * self.simulated) / self.subfolder
        return config | {"save_dir": str(folder)}

    def logger_folder(self, key: str) -> Path:
        own = key if key == "tensorboard" else f"loggers/{key}"
        return Path(self.logger[key].get("save_dir") or (self.folder or Path()) / own)

    def _path(self) -> Path | None:
        return self.folder and self.folder / "checkpoints" / f"{_digest(self.name)}.pt"

    def save(self, state: dict[str, Any]) -> None:
        if path := self._path():
            save_tensors(state, path)

    def load(self) -> dict[str, Any] | None:
        """Return what was saved under this name."""
        return load_if_sound(self._path())


def load_if_sound(path: Path | None) -> Any:
    """A damaged checkpoint counts as none, since its fit can be repeated."""
    try:
        return load_tensors(path) if path and path.exists() else None
    except DamagedFile:
        return None


def target_of(config: Any) -> Any:
    return config.get("_target_") if isinstance(config, dict) else None


def _digest(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:16]


def _entries(group: Any, option: str) -> dict[str, Any]:
    """Read configs by name, a list of them or a single one. Python may give objects instead."""
    name = option.replace(".", "_")
    if not isinstance(group, dict):
        items = as_list(group or None)
        group = {f"{name}_{n}" if n else name: item for n, item in enumerate(items)}
    elif "_target_" in group:
        named = {key: value for key, value in group.items() if target_of(value)}
        group = named | {name: {key: v for key, v in group.items() if key not in named}}
    for key, config in group.items():
        if isinstance(config, (str, int, float, list, dict)) and not target_of(config):
            raise StacnnError(f"{option}.{key} needs a _target_, which names its class.")
    return {key: config for key, config in group.items() if config is not None}
