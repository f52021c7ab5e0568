"""Describing a network that was made in Python in plain values, which a file can hold."""

from collections.abc import Mapping
from typing import Any

from torch import nn

from stacnn.models.build import describe
from stacnn.utils.building import parameters
from stacnn.utils.errors import StacnnError
from stacnn.utils.options import plain

_SIGNAL = ("sfreq", "tmin", "ch_names")


class TrainsNetwork:
    """Marks a LightningModule that only trains its `network`, which is then the model."""

    network: nn.Module


def network_of(module: nn.Module) -> nn.Module:
    return module.network if isinstance(module, TrainsNetwork) else module


def config_of(
    network: nn.Module, arguments: Mapping[str, Any] | None = None, single_logit: bool = False
) -> dict[str, Any]:
    """Return a model config that builds a network like this one.

    Of a class from outside stacnn this is a guess, which `arguments` of its constructor complete.
    """
    kind = type(network)
    if (own := describe(network)) is not None:
        if arguments:
            raise StacnnError(f"{kind.__name__} knows its arguments. Leave out arguments=.")
        signal = {key: own.pop(key) for key in _SIGNAL if key in own}
        del own["n_channels"], own["n_times"]
        own.pop("n_classes", None)
        name = kind.__name__.lower().replace("cnn", "_cnn").replace("deep", "deep_").strip("_")
        return {"name": name, **plain(own), "built_for": signal}
    # Many classes keep their arguments as attributes of the same names.
    kept = {key: vars(network).get(key, ...) for key in parameters(kind)}
    given = {key: value for key, value in kept.items() if isinstance(value, (int, float, str))}
    given |= {key: 1 for key in kept if single_logit and key in ("n_outputs", "n_classes")}
    given |= plain(arguments or {})
    signal = {key: given.pop(key) for key in _SIGNAL if key in given}
    return {"name": kind.__name__, "_target_": _dotted(kind), **given, "built_for": signal}


def storable(value: Any) -> Any:
    """Replace the classes, functions and objects in a config by their dotted names."""
    if isinstance(value, Mapping):
        if isinstance(network := value.get("_target_"), nn.Module):
            others = {key: item for key, item in value.items() if key != "_target_"}
            return config_of(network) | storable(others)
        return {key: storable(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [storable(item) for item in value]
    if value is None or isinstance(value, (str, int, float)):
        return value
    return _dotted(value) if hasattr(value, "__qualname__") else {"_target_": _dotted(type(value))}


def _dotted(function: Any) -> str:
    return f"{function.__module__}.{function.__qualname__}"
