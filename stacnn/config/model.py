"""The `model` group: which model to build, and with which arguments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from stacnn.models.build import is_own
from stacnn.models.description import storable
from stacnn.utils.errors import StacnnError


@dataclass(frozen=True)
class ModelSpec:
    """A model's constructor and arguments.

    Attributes
    ----------
    name : str
        Its name in results.
    blueprint : dict
        What `build_model` takes. From Python, its `_target_` may be a class or a built module.
    stored : dict
        The same in plain values, as config.yaml and decoder.pt hold it.
    """

    name: str
    blueprint: dict[str, Any]
    stored: dict[str, Any]

    @classmethod
    def from_config(cls, config: Mapping[str, Any], add_whitening: bool = False) -> Self:
        if lacking := [key for key in ("name", "_target_") if config.get(key) is None]:
            raise StacnnError(
                f"The model's config has no {lacking[0]}. It needs a name, and a _target_ such "
                "as my_module.MyNetwork."
            )
        # It becomes part of the model, since a decoder must build the same layers again.
        config = {**config, "add_whitening": True} if add_whitening else config
        return cls(str(config["name"]), dict(config), storable(config))

    @property
    def is_own(self) -> bool:
        """Whether its class is one of stacnn's."""
        return is_own(self.stored)
