"""Any torch optimizer and learning-rate scheduler, by name, class or config."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from torch import nn, optim
from torch.optim import Optimizer, lr_scheduler

from stacnn.utils.building import instantiate, locate, parameters
from stacnn.utils.errors import StacnnError, check_choice

_WARM_UP = 0.1
_BY_STEP = (lr_scheduler.OneCycleLR, lr_scheduler.CyclicLR)
# What torch's schedulers call the length of training.
_LENGTHS = ("T_max", "total_steps")


def one_cycle(step: int, total_steps: float) -> float:
    """Return the share of the learning rate: a short rise, then a cosine fall."""
    progress = min(step / total_steps, 1.0)
    if progress < _WARM_UP:
        return 0.52 - 0.48 * math.cos(math.pi * progress / _WARM_UP)
    return 0.5 + 0.5 * math.cos(math.pi * (progress - _WARM_UP) / (1 - _WARM_UP))


def _factory(value: Any, module: Any, base: type, option: str, *others: str) -> partial:
    if isinstance(value, str) and "." not in value:
        found = {name.lower(): kind for name, kind in vars(module).items()}
        known = {n: k for n, k in found.items() if isinstance(k, type) and base in k.__mro__[1:]}
        known = {name: kind for name, kind in known.items() if not name.startswith("_")}
        check_choice(option, value.lower(), [*others, *known])
        return partial(known[value.lower()])
    if isinstance(value, dict) and "_target_" in value:
        return instantiate(value | {"_partial_": True}, option)
    if not callable(function := locate(value, option)):
        raise StacnnError(f"{option} must be a name, or a config with a _target_; got {value!r}.")
    return function if isinstance(function, partial) else partial(function)


def _call(factory: Callable, first: Any, options: dict[str, Any], option: str) -> Any:
    try:
        return factory(first, **options)
    except (TypeError, ValueError) as error:
        raise StacnnError(f"{option} cannot be built: {error}") from error


def make_optimizer(
    weights: list[nn.Parameter],
    optimizer: Any,
    lr: float | None,
    weight_decay: float | None,
    fused: bool = True,
) -> Optimizer:
    """Build it with `lr` and `weight_decay`, or where they are None with its own."""
    factory = _factory(optimizer, optim, Optimizer, "training.optimizer")
    accepted = parameters(factory.func)
    options = {"lr": lr, "weight_decay": weight_decay}
    options = {key: value for key, value in options.items() if value is not None}
    if "weight_decay" not in accepted and isinstance(factory.func, type):
        options.pop("weight_decay", None)
    if factory.func in (optim.Adam, optim.AdamW) and not {"fused", "foreach"} & {*factory.keywords}:
        options["fused"] = fused and weights[0].device.type in ("cpu", "cuda")
    return _call(factory, weights, options, "training.optimizer")


def make_scheduler(
    optimizer: Optimizer,
    schedule: Any,
    interval: str | None,
    total_steps: float,
    epoch_steps: float,
) -> dict[str, Any] | None:
    """Return Lightning's description of a scheduler. Lengths that it lacks are filled in."""
    if schedule in (None, "constant"):
        return None
    if schedule == "one_cycle":
        if not math.isfinite(total_steps):
            raise StacnnError("A one_cycle schedule needs the Trainer's max_epochs or max_steps.")
        scheduler = lr_scheduler.LambdaLR(optimizer, lambda step: one_cycle(step, total_steps))
        return {"scheduler": scheduler, "interval": "step"}
    if isinstance(schedule, dict):
        schedule = dict(schedule)
        interval = schedule.pop("interval", interval)
    option, base = "training.schedule", lr_scheduler.LRScheduler
    factory = _factory(schedule, lr_scheduler, base, option, "one_cycle", "constant")
    interval = interval or ("step" if factory.func in _BY_STEP else "epoch")
    check_choice(f"{option}.interval", interval, ("step", "epoch"))
    length = total_steps if interval == "step" else total_steps / epoch_steps
    known = {"max_lr": optimizer.param_groups[0]["lr"]}
    if math.isfinite(length) and "epochs" not in factory.keywords:
        known |= dict.fromkeys(_LENGTHS, math.ceil(length))
    lacking = {*parameters(factory.func)} - {*factory.keywords}
    options = {key: value for key, value in known.items() if key in lacking}
    return {"scheduler": _call(factory, optimizer, options, option), "interval": interval}
