"""Building a model from its config, and describing a built one so that it can be built again."""

import copy
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from stacnn.layers.bridge import Bridge
from stacnn.models.base import ClosedForm, Ensemble, Model, Network, to_logits
from stacnn.models.blda_head import with_blda_head
from stacnn.models.one_against_rest import OneAgainstRest
from stacnn.models.whitened import Whitened, behind, with_whitening
from stacnn.utils.building import instantiate, locate, parameters
from stacnn.utils.errors import StacnnError, check_choice, check_keys

# Keys of a model's config that are not arguments of its constructor. `built_for` holds the
# arguments of a model that was built in Python, which need not be those of the data.
_RESERVED = ("name", "_target_", "head", "add_whitening", "preprocessing", "training", "built_for")
_HYDRAS = ("_args_", "_convert_", "_recursive_")
# What braindecode, TorchEEG and others call the sizes.
_CHANNELS = ("n_channels", "n_chans", "in_chans", "num_electrodes")
_TIMES = ("n_times", "input_window_samples", "chunk_size")
_OUTPUTS = ("n_outputs", "n_classes", "num_classes")
_OWN = "stacnn.models."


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
    """Return a fresh, unfitted model for epochs of the given shape, with a logit for each class."""
    if grid := config.get("bridge"):  # a network that was trained for other epochs
        names, sizes = grid["ch_names"], {key: grid[key] for key in ("n_times", "sfreq", "tmin")}
        plain = {key: value for key, value in config.items() if key != "bridge"}
        network = build_model(
            plain, n_channels=len(names), ch_names=names, n_classes=n_classes, **sizes
        )
        return behind(Bridge((n_channels, n_times), (len(names), grid["n_times"])), network)
    target = locate(config.get("_target_"), "model._target_")
    options = {key: value for key, value in config.items() if key not in _RESERVED}
    if isinstance(target, nn.Module):
        check_keys(options, (), "model", of="a network that is already built")
        model = copy.deepcopy(target)
    else:
        sizes = dict.fromkeys(_CHANNELS, n_channels) | dict.fromkeys(_TIMES, n_times)
        sizes |= dict.fromkeys(_OUTPUTS, n_classes)
        signal = {"sfreq": sfreq, "tmin": tmin, "ch_names": list(ch_names)}
        model = _construct(config, target, options, sizes, signal | config.get("built_for", {}))
    if not isinstance(model, nn.Module):
        raise StacnnError(f"model._target_ must give a torch.nn.Module; got {config['_target_']}.")
    if not is_own(config) and (isinstance(model, Network) or not isinstance(model, Model)):
        model = with_logits(model, n_channels, n_times, n_classes)
    elif n_classes > 2 and isinstance(model, Model):
        model = _for_more_classes(model, str(config.get("name")), n_classes, (n_channels, n_times))

    head = config.get("head", "linear")
    check_choice("model.head", head, ("linear", "blda"))
    if head == "blda":
        if not isinstance(model, Network):
            raise StacnnError(
                f"model.head=blda is for networks, and {config.get('name')} is not one."
            )
        model = with_blda_head(model, n_classes)
    return with_whitening(model, n_channels) if config.get("add_whitening") else model


def _for_more_classes(model: Model, name: str, n_classes: int, shape: tuple[int, int]) -> nn.Module:
    """Refuse a model that can only have two classes, and wrap one that was built for two."""
    if model.two_classes_only:
        raise StacnnError(
            f"model={name} cannot tell {n_classes} classes apart: {model.two_classes_only}. Choose "
            "another model, such as auto, or set one class against the others with data.target."
        )
    if isinstance(model, (ClosedForm, Ensemble)) and "n_classes" in parameters(type(model)):
        return model
    if isinstance(model, ClosedForm):
        return OneAgainstRest(model, n_classes)
    return with_logits(model, *shape, n_classes)


def is_own(config: Mapping[str, Any]) -> bool:
    target = config.get("_target_")
    return isinstance(target, str) and target.startswith(_OWN)


def _construct(
    config: Mapping[str, Any],
    target: Any,
    options: dict[str, Any],
    sizes: dict[str, int],
    signal: dict[str, Any],
) -> Any:
    accepted, owner = parameters(target), str(config.get("name"))
    function = target.__init__ if isinstance(target, type) else target  # type: ignore[misc]
    if not callable(function):
        raise StacnnError(f"model._target_ must name a torch.nn.Module class; got {target!r}.")
    takes_any = bool(inspect.getfullargspec(function).varkw)
    signal = {key: value for key, value in signal.items() if key in accepted}
    if is_own(config):
        # A stored decoder names these without being trusted, so nothing else may be called.
        if not (isinstance(target, type) and issubclass(target, Model)):
            raise StacnnError(f"model._target_ must name a model class; got {config['_target_']}.")
        if not takes_any:
            check_keys(options, list(accepted)[2:], "model", of=owner)
        if takes_any or "n_classes" in accepted:
            signal["n_classes"] = sizes["n_classes"]
        return target(sizes["n_channels"], sizes["n_times"], **options | signal)

    if not takes_any:
        check_keys(options, [*accepted, *_HYDRAS], "model", of=owner)
    named = {key: value for key, value in sizes.items() if key in accepted}
    # Two leading parameters of other names are taken for the channels and the times.
    for key, size in zip(accepted, ("n_channels", "n_times"), strict=False):
        required = accepted[key].default is inspect.Parameter.empty
        if key not in sizes | signal and (required or not named.keys() & {*_CHANNELS, *_TIMES}):
            named.setdefault(key, sizes[size])
    named = {} if "_args_" in options else named
    # As in braindecode, a size that is null is one to fill in.
    options = {key: v for key, v in options.items() if v is not None or key not in named}
    return instantiate({"_target_": target} | named | options | signal, "model", sizes | signal)


def as_logits(output: Any, batch_size: int, n_classes: int | None = None) -> Tensor:
    """Return logits (batch, classes) for a network's output. One logit stands for two classes.

    None for `n_classes` takes as many as the network gives.
    """
    is_tensor = isinstance(output, Tensor) and output.numel() % batch_size == 0
    count = output.numel() // batch_size if is_tensor else 0
    if not count or n_classes not in (None, max(count, 2)):
        got = f"the shape {tuple(output.shape)}" if isinstance(output, Tensor) else type(output)
        wanted = "one or two" if n_classes in (None, 2) else n_classes
        raise StacnnError(
            f"A network must give {wanted} logits for each epoch; for {batch_size} epochs this one "
            f"gave {got}. Build it for {n_classes or 2} classes (n_classes= or n_outputs=), and "
            "let it return just the logits."
        )
    output = output.reshape(batch_size, -1)
    return output if count > 1 else to_logits(output[:, 0])


class _Reshaped(nn.Module):
    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def forward(self, x: Tensor) -> Tensor:
        return as_logits(self.network(x), len(x))


def with_logits(network: nn.Module, n_channels: int, n_times: int, n_classes: int = 2) -> nn.Module:
    """Try a network on epochs of this shape, and wrap it unless it gives (batch, classes)."""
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
    return network if as_logits(output, 3, n_classes).shape == output.shape else _Reshaped(network)


def describe(model: nn.Module) -> dict[str, Any] | None:
    """Return the class and the arguments from which one of our models was built, else None."""
    kind = type(model)
    if isinstance(model, Whitened):
        inner = None if isinstance(model.whitening, Bridge) else describe(model.network)
        return inner and inner | {"add_whitening": True}
    if not (isinstance(model, Model) and kind.__module__.startswith(_OWN)):
        return None
    args, kwargs = model._given
    if args and isinstance(args[0], nn.Module):
        inner = describe(args[0])
        return inner and inner | {"head": "blda"}
    bound = inspect.signature(kind.__init__).bind(model, *args, **kwargs)
    bound.apply_defaults()
    given = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in bound.arguments.items()}
    del given["self"]
    given |= given.pop("options", {})
    return {"_target_": f"{kind.__module__}.{kind.__name__}", **given}


def rebuild(description: Mapping[str, Any]) -> nn.Module:
    """Build what `describe` described."""
    if not is_own(description):
        raise StacnnError(f"{description.get('_target_')} is not one of stacnn's models.")
    config = dict(description)
    sizes = {key: config.pop(key) for key in ("n_channels", "n_times")}
    sizes["n_classes"] = config.pop("n_classes", 2)
    signal = {key: config.get(key, ()) for key in ("sfreq", "tmin", "ch_names")}
    return build_model(config, **sizes, **signal)
