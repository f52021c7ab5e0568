"""Describing a model in plain values, which a config, a checkpoint or a decoder can hold."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from torch import nn

from stacnn.models.base import Model
from stacnn.models.blda_head import without_blda_head
from stacnn.models.build import ZOO, build_bare, is_own
from stacnn.models.sta_cnn import STACNN
from stacnn.utils.building import parameters
from stacnn.utils.errors import StacnnError
from stacnn.utils.options import plain

_SIGNAL = ("sfreq", "tmin", "ch_names")
_ZOO_NAMES = {kind: name for name, kind in ZOO.items()}
_NETWORK_NAMES = {"EEGNet": "eegnet", "DeepCCA": "deep_cca", "DeepLDA": "deep_lda"}
# By whether it attends over time, and over channels.
_STACNN_NAMES = {
    (True, True): "sta_cnn",
    (True, False): "ta_cnn",
    (False, True): "sa_cnn",
    (False, False): "cnn",
}


@dataclass(frozen=True)
class ModelSpec:
    """The `model` group: a model's constructor and arguments.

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
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """Check the group."""
        for key in ("name", "_target_"):
            if config.get(key) is None:
                raise StacnnError(
                    f"The model's config has no {key}. It needs a name, and a _target_ such as "
                    "my_module.MyNetwork."
                )
        return cls(str(config["name"]), dict(config), storable(config))

    @property
    def is_own(self) -> bool:
        """Whether its class is one of the zoo."""
        return is_own(self.stored)


def describe(network: nn.Module) -> dict[str, Any] | None:
    """Return the class and the arguments from which a model of the zoo was built, else None."""
    body = without_blda_head(network)
    kind = type(body)
    if kind not in _ZOO_NAMES or not isinstance(body, Model):
        return None
    args, kwargs = body.given_arguments
    bound = inspect.signature(kind.__init__).bind(body, *args, **kwargs)
    bound.apply_defaults()
    given = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in bound.arguments.items()}
    del given["self"]
    given |= given.pop("options", {})
    if isinstance(body, STACNN):  # an ablation is STA-CNN with attention switched off
        kind = STACNN
        given |= {"sfreq": plain(body.sfreq), "attention": body.attention_kind}
        given["temporal_attention"] = body.temporal is not None
        given["spatial_attention"] = body.spatial is not None
    head = {} if body is network else {"head": "blda"}
    return {"_target_": _ZOO_NAMES[kind], **given, **head}


def rebuild(description: Mapping[str, Any]) -> nn.Module:
    """Build what `describe` described."""
    if not is_own(description):
        raise StacnnError(f"{description.get('_target_')} is not one of stacnn's models.")
    config = dict(description)
    shape = config.pop("n_channels"), config.pop("n_times")
    return build_bare(config, *shape, n_classes=config.pop("n_classes", 2), signal={})


def config_name(network: nn.Module) -> str | None:
    """Return the ``model=`` name of a network of the zoo, else None."""
    body = without_blda_head(network)
    if type(body) not in _ZOO_NAMES:
        return None
    if isinstance(body, STACNN):
        return _STACNN_NAMES[body.temporal is not None, body.spatial is not None]
    return _NETWORK_NAMES.get(type(body).__name__)


def config_of(
    network: nn.Module, arguments: Mapping[str, Any] | None = None, single_logit: bool = False
) -> dict[str, Any]:
    """Return a model config that builds a network like this one.

    Of a class from outside stacnn this is a guess, which `arguments` of its constructor complete.
    `single_logit` says that it gives one logit for two classes.
    """
    body = without_blda_head(network)
    kind = type(body)
    given = describe(network)
    if given is not None and arguments:
        raise StacnnError(f"{kind.__name__} knows its arguments. Leave out arguments=.")
    if given is not None:
        for size in ("n_channels", "n_times", "n_classes"):
            given.pop(size, None)
    else:
        # Many classes keep their arguments as attributes of the same names.
        kept = {key: vars(body).get(key, ...) for key in parameters(kind)}
        given = {"_target_": dotted_name(kind)}
        given |= {key: one for key, one in kept.items() if isinstance(one, (int, float, str))}
        given |= {key: 1 for key in kept if single_logit and key in ("n_outputs", "n_classes")}
        given |= {} if body is network else {"head": "blda"}
        given |= arguments or {}
    signal = {key: given.pop(key) for key in _SIGNAL if key in given}
    return plain({"name": config_name(network) or kind.__name__, **given, "built_for": signal})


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
    if hasattr(value, "__qualname__"):
        return dotted_name(value)
    return {"_target_": dotted_name(type(value))}


def dotted_name(function: Any) -> str:
    """Return the name by which a class or function is imported; in the zoo, its public one."""
    return _ZOO_NAMES.get(function) or f"{function.__module__}.{function.__qualname__}"
