"""The groups `trainer`, `callbacks` and `logger`, whose keys are Lightning's own."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from stacnn.utils.building import target_of
from stacnn.utils.errors import StacnnError
from stacnn.utils.options import as_list

ATTENTION_LOGGER = "stacnn.AttentionLogger"


@dataclass(frozen=True)
class LightningSpec:
    """What each fit of a network builds its Trainer from."""

    trainer: dict[str, Any] = field(default_factory=dict)  # arguments of lightning.Trainer
    callbacks: dict[str, Any] = field(default_factory=dict)  # configs or objects, by name
    logger: dict[str, Any] = field(default_factory=dict)  # the same

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """Read the three groups. `trainer.callbacks` adds to one, `trainer.logger` replaces one."""
        trainer = dict(config["trainer"])
        callbacks = _by_name(config.get("callbacks"), "callbacks")
        callbacks |= _by_name(trainer.pop("callbacks", None), "trainer.callbacks")
        given = trainer.pop("logger", None)
        logger = _by_name(config.get("logger"), "logger")
        if given not in (None, True):
            logger = _by_name(given, "trainer.logger")
        return cls(trainer, callbacks, logger)

    @property
    def has_one_device(self) -> bool:
        return (self.trainer.get("devices", 1), self.trainer.get("num_nodes", 1)) == (1, 1)

    def on_one_device(self) -> Self:
        """Return these settings for a fit that each of DDP's processes makes by itself."""
        return replace(self, trainer=self.trainer | {"devices": 1, "num_nodes": 1})

    @property
    def keeps_checkpoints(self) -> bool:
        return self.trainer.get("enable_checkpointing") is not False

    @property
    def stops_early(self) -> bool:
        """Whether a callback asks for validation stopping."""
        stopping = self.callbacks.get("early_stopping") or {}
        stated = any(value is not None for key, value in stopping.items() if key != "_target_")
        others = [value for key, value in self.callbacks.items() if key != "early_stopping"]
        return stated or any("EarlyStopping" in str(target_of(one) or type(one)) for one in others)


def _by_name(group: Any, option: str) -> dict[str, Any]:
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
