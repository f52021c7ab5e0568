"""Building a model from its config."""

import inspect
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from torch import nn

from stacnn.errors import StacnnError, check_choice, check_keys
from stacnn.models.base import Network

# Keys of a model's config that are not arguments of its constructor.
_RESERVED = ("name", "_target_", "head", "preprocessing", "training")


def build_model(
    config: Mapping[str, Any],
    *,
    n_channels: int,
    n_times: int,
    sfreq: float,
    tmin: float,
    ch_names: Sequence[str],
) -> nn.Module:
    """Return a fresh, unfitted model for epochs of the given shape."""
    model_class = _find_class(str(config.get("_target_")))
    accepted = list(inspect.signature(model_class.__init__).parameters)[1:]
    options = {key: value for key, value in config.items() if key not in _RESERVED}
    check_keys(options, accepted, "model", of=str(config.get("name")))
    offered = {"sfreq": sfreq, "tmin": tmin, "ch_names": list(ch_names)}
    options |= {key: value for key, value in offered.items() if key in accepted}
    model = model_class(n_channels, n_times, **options)

    head = config.get("head", "linear")
    check_choice("model.head", head, ("linear", "blda"))
    if head == "linear":
        return model
    if not isinstance(model, Network):
        raise StacnnError(f"model.head=blda is for networks, and {config.get('name')} is none.")
    return import_module("stacnn.models.blda_head").with_blda_head(model)


def _find_class(target: str) -> type[nn.Module]:
    module, _, name = target.rpartition(".")
    try:
        found = getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise StacnnError(
            f"model._target_ is {target!r}, which cannot be imported ({error}). Give it as "
            "module.Class, with the module in the working folder or installed."
        ) from error
    if not (isinstance(found, type) and issubclass(found, nn.Module)):
        raise StacnnError(f"model._target_ must name a torch.nn.Module class; got {target!r}.")
    return found
