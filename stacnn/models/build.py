"""Building a model from its config: one of the zoo by its name, or any class through Hydra."""

import copy
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import nn

from stacnn import models
from stacnn.layers.bridge import Bridge
from stacnn.layers.scores import as_logits
from stacnn.layers.whitening import Whitening
from stacnn.models.base import ClosedForm, Ensemble, Model, Network
from stacnn.models.blda_head import with_blda_head
from stacnn.models.one_against_rest import OneAgainstRest
from stacnn.models.whitened import Whitened
from stacnn.utils.building import HYDRA_KEYS, instantiate, locate, parameters, with_required
from stacnn.utils.errors import StacnnError, check_choice, check_keys

ZOO = {f"stacnn.models.{name}": getattr(models, name) for name in models.__all__}

# Keys of a model's config that are not arguments of its constructor. `built_for` holds the
# arguments of a model that was built in Python, which need not be those of the data.
RESERVED = ("name", "_target_", "head", "preprocessing", "training", "built_for", "bridge")
# What braindecode, TorchEEG and others call the sizes.
_CHANNELS = ("n_channels", "n_chans", "in_chans", "num_electrodes")
_TIMES = ("n_times", "input_window_samples", "chunk_size")
_OUTPUTS = ("n_outputs", "n_classes", "num_classes")


def is_own(config: Mapping[str, Any]) -> bool:
    """Tell whether a config names a class of the zoo, which a file may do without being trusted."""
    target = config.get("_target_")
    return isinstance(target, str) and target in ZOO


def is_closed_form(config: Mapping[str, Any]) -> bool:
    """Tell, without building it, whether a config's model is fitted in one step."""
    target = locate(config.get("_target_"), "model._target_")
    kind = target if isinstance(target, type) else type(target)
    return issubclass(kind, (ClosedForm, Ensemble))


def build_model(
    config: Mapping[str, Any],
    *,
    n_channels: int,
    n_times: int,
    sfreq: float,
    tmin: float,
    ch_names: Sequence[str],
    n_classes: int = 2,
) -> nn.Module:
    """Return a fresh model from epochs (batch, channels, times) to logits (batch, classes).

    Parameters
    ----------
    config : dict
        The `model` group. Its `_target_` may also be a class, a function or a built module.
    n_channels, n_times, sfreq, tmin, ch_names
        Of the epochs, in Hz and seconds.
    n_classes : int
        The number of logits.

    Returns
    -------
    torch.nn.Module
        A closed-form model as it is, or a network behind its whitening (`Whitened`).
    """
    signal: dict[str, Any] = {"sfreq": sfreq, "tmin": tmin, "ch_names": list(ch_names)}
    shape, whitening = (n_channels, n_times), Whitening(n_channels)
    if grid := config.get("bridge"):  # a network that was trained for other epochs
        signal = {key: grid[key] for key in signal}
        shape = (len(grid["ch_names"]), grid["n_times"])
        whitening = Bridge((n_channels, n_times), shape)
    model = build_bare(config, *shape, n_classes, signal)
    return model if isinstance(model, (ClosedForm, Ensemble)) else Whitened(whitening, model)


def build_bare(
    config: Mapping[str, Any], n_channels: int, n_times: int, n_classes: int, signal: dict[str, Any]
) -> nn.Module:
    """Like `build_model`, with nothing in front. `signal` holds sfreq, tmin and ch_names."""
    name, target = str(config.get("name")), locate(config.get("_target_"), "model._target_")
    options = {key: value for key, value in config.items() if key not in RESERVED}
    signal = signal | config.get("built_for", {})
    if isinstance(target, nn.Module):
        check_keys(options, (), "model", of="a network that is already built")
        model = copy.deepcopy(target)
    elif is_own(config):
        model = _from_zoo(name, target, options, (n_channels, n_times, n_classes), signal)
    else:
        model = _from_outside(config, target, options, (n_channels, n_times, n_classes), signal)
    if not isinstance(model, nn.Module):
        raise StacnnError(f"model._target_ must give a torch.nn.Module; got {config['_target_']}.")

    if n_classes > 2 and isinstance(model, Model):
        model = _for_more_classes(model, name, n_classes)
    if not is_own(config) and not isinstance(model, (ClosedForm, Ensemble)):
        check_logits(model, n_channels, n_times, n_classes)

    head = config.get("head", "linear")
    check_choice("model.head", head, ("linear", "blda"))
    if head == "linear":
        return model
    if not isinstance(model, Network):
        raise StacnnError(f"model.head=blda is for networks, and {name} is not one.")
    return with_blda_head(model, n_classes)


def _from_zoo(
    name: str, kind: Any, options: dict[str, Any], sizes: Sequence[int], signal: dict[str, Any]
) -> nn.Module:
    """Call the class with plain values. A stored decoder gets this far without being trusted."""
    if not issubclass(kind, Model):
        raise StacnnError(f"model._target_ must name a model class; got {kind.__name__}.")
    accepted, takes_any = parameters(kind), _takes_any_key(kind)
    if not takes_any:
        check_keys(options, list(accepted)[2:], "model", of=name)
    told = signal | {"n_classes": sizes[2]}
    told = {key: told[key] for key in told if key in accepted or (takes_any and key == "n_classes")}
    return kind(sizes[0], sizes[1], **options | told)


def _from_outside(
    config: Mapping[str, Any],
    target: Any,
    options: dict[str, Any],
    sizes: Sequence[int],
    signal: dict[str, Any],
) -> Any:
    """Let Hydra build it, given the sizes under whichever names its constructor has for them."""
    if not callable(target):
        raise StacnnError(f"model._target_ must name a torch.nn.Module class; got {target!r}.")
    accepted = parameters(target)
    if not _takes_any_key(target):
        check_keys(options, [*accepted, *HYDRA_KEYS], "model", of=str(config.get("name")))
    by_name: dict[str, int] = {}
    for names, size in zip((_CHANNELS, _TIMES, _OUTPUTS), sizes, strict=True):
        by_name |= dict.fromkeys(names, size)
    signal = {key: value for key, value in signal.items() if key in accepted}
    named = {key: size for key, size in by_name.items() if key in accepted}

    # Two leading parameters of other names are taken for the channels and the times.
    for key, size in zip(accepted, sizes[:2], strict=False):
        is_required = accepted[key].default is inspect.Parameter.empty
        names_a_size = bool(named.keys() & {*_CHANNELS, *_TIMES})
        if key not in by_name | signal and (is_required or not names_a_size):
            named[key] = size
    if "_args_" in options:
        named = {}
    # As in braindecode, a size that is null is one to fill in.
    options = {key: one for key, one in options.items() if one is not None or key not in named}
    whole = {"_target_": config["_target_"]} | named | options | signal
    return instantiate(with_required(whole, by_name | signal, "model"), "model")


def _takes_any_key(target: Any) -> bool:
    function = target.__init__ if isinstance(target, type) else target  # type: ignore[misc]
    return bool(inspect.getfullargspec(function).varkw)


def _for_more_classes(model: Model, name: str, n_classes: int) -> Model:
    """Refuse a model that can only have two classes, and repeat one that was built for two."""
    if model.two_classes_only:
        raise StacnnError(
            f"model={name} cannot tell {n_classes} classes apart: {model.two_classes_only}. Choose "
            "another model, such as auto, or set one class against the others with data.target."
        )
    if isinstance(model, ClosedForm) and "n_classes" not in parameters(type(model)):
        return OneAgainstRest(model, n_classes)
    return model


def check_logits(network: nn.Module, n_channels: int, n_times: int, n_classes: int) -> None:
    """Try a network on epochs of this shape, and refuse it unless it gives a logit a class."""
    was_training = network.training
    try:
        with torch.no_grad():
            output = network.eval()(torch.linspace(-1, 1, n_times).repeat(3, n_channels, 1))
    except (RuntimeError, ValueError, TypeError, IndexError, AssertionError) as error:
        raise StacnnError(
            f"{type(network).__name__} fails on epochs (batch, {n_channels} channels, {n_times} "
            f"times): {error}. Build it for that shape, or change data.sfreq or data.channels."
        ) from error
    network.train(was_training)
    as_logits(output, 3, n_classes)
