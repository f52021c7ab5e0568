"""What a training step minimises: augmentation, then the teacher, then the loss."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from stacnn.layers.labels import as_classes, repeated_classes
from stacnn.models.base import Network
from stacnn.training.teacher import Teacher
from stacnn.utils.building import instantiate, locate, with_required
from stacnn.utils.errors import StacnnError

_REPEATS = 32  # of a batch, over which a teacher's probabilities become classes
_BALANCED_SIZE = (
    2048  # epochs of each class, to which a held-out part is repeated for a user's loss
)


@dataclass
class Objective:
    """The loss of a batch, for any network.

    It is no module, so that checkpoints hold the same weights whatever it consists of.
    """

    loss: Callable | None = None
    augment: Callable | None = None
    teacher: Teacher | None = None
    teacher_share: float = 0.0
    class_weights: Tensor | None = None

    def move_to(self, device: torch.device) -> None:
        for part in (self.loss, self.augment):
            if isinstance(part, nn.Module):
                part.to(device).train()
        if self.class_weights is not None:
            self.class_weights = self.class_weights.to(device)

    def __call__(
        self,
        network: nn.Module,
        whitening: Callable[[Tensor], Tensor],
        forward: Callable[[Tensor], Tensor],
        x: Tensor,
        y: Tensor,
    ) -> tuple[Tensor, tuple[Tensor, Tensor] | None]:
        """Return the loss, and the logits with their classes unless the network's loss hides them.

        `forward` gives the logits (batch, classes) of the network behind its `whitening`.
        """
        if self.augment is not None:
            x, y = _augmented(self.augment, x, y)
        classes = y.argmax(1) if y.ndim == 2 else y
        if self.teacher is not None:
            y = self.teacher.soften(x, y, self.teacher_share)
        if isinstance(network, Network) and network.has_own_loss:
            y = y if network.takes_probabilities else as_classes(y)
            return network.loss(whitening(x), y, self.class_weights), None
        logits = forward(x)
        if self.loss is None:
            loss = cross_entropy(logits, y, weight=self.class_weights)
        else:
            loss = _user_loss(self.loss, logits.float(), y)
            if not loss.requires_grad:
                raise StacnnError("The loss must return a tensor that depends on the logits.")
        return loss, (logits.detach().float(), classes)


def held_out_loss(loss: Callable | None, logits: Tensor, y: Tensor, balanced: bool) -> Tensor:
    """Return a user's loss, or else the cross-entropy, of a whole validation or test part.

    If `balanced`, every class weighs the same, as it does in training.
    """
    if loss is None:
        weights = 1 / y.bincount(minlength=logits.shape[1]).clamp(1) if balanced else None
        return cross_entropy(logits, y, weight=weights)
    if isinstance(loss, nn.Module):
        loss.to(logits.device)
    if balanced:
        # A user's loss takes no weights, so the rarer classes are repeated.
        by_class = [torch.nonzero(y == label)[:, 0] for label in y.unique()]
        places = torch.arange(max(_BALANCED_SIZE, *map(len, by_class)), device=y.device)
        rows = torch.cat([own[places % len(own)] for own in by_class])
        logits, y = logits[rows], y[rows]
    return _user_loss(loss, logits, y)


def check_takes_loss(network: nn.Module, loss: Any, weighted: bool = False) -> None:
    """Refuse a user's loss where it would silently replace another, or drop class weights."""
    if loss is None:
        return
    if isinstance(network, Network) and network.has_own_loss:
        raise StacnnError(
            "training.loss cannot replace the loss that this network brings, as deep_cca, "
            "deep_lda and model.head=blda do. Leave it out, or choose another network."
        )
    if weighted:
        raise StacnnError(
            "training.rebalance=weighted weighs the cross-entropy, which training.loss replaces. "
            "Choose training.rebalance=sampler, or none with weights in your loss."
        )


def as_function(given: Any, option: str, offered: dict[str, Any]) -> Callable | None:
    """Return what `loss=` or `augment=` names: a callable, a class, or a config of either.

    A class is built, with those `offered` arguments that it requires. A function keeps the
    config's other keys as its keywords.
    """
    config = {"_target_": given} if isinstance(given, (str, type)) else given
    if isinstance(config, Mapping):
        config = dict(config)
        if "_target_" not in config:
            raise StacnnError(f"{option} needs a _target_, which names its class or function.")
        if not isinstance(locate(config["_target_"], f"{option}._target_"), type):
            config = config | {"_partial_": True}
        config = instantiate(with_required(config, offered, option), option)
    if config is not None and not callable(config):
        raise StacnnError(
            f"{option} must be a function, a torch.nn.Module, or a config such as "
            f"{{_target_: my_module.MyClass}}; got {given!r}."
        )
    if isinstance(config, nn.Module) and any(one.requires_grad for one in config.parameters()):
        raise StacnnError(f"{option} has parameters, and only the network's are trained.")
    return config


def _augmented(augment: Callable, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    """Call ``augment(x)``, or ``augment(x, y)`` if it needs labels, and check what it returns."""
    found = augment(x, y) if _needs_labels(augment) else augment(x)
    varied, labels = found if isinstance(found, (tuple, list)) and len(found) == 2 else (found, y)
    if not (isinstance(varied, Tensor) and varied.shape[1:] == x.shape[1:]):
        got = f"the shape {tuple(varied.shape)}" if isinstance(varied, Tensor) else type(varied)
        raise StacnnError(
            f"The augmentation must return epochs of the shape it was given, {tuple(x.shape)}, or "
            f"those and their labels; it gave {got}."
        )
    if not (isinstance(labels, Tensor) and len(labels) == len(varied)):
        raise StacnnError("The augmentation must return a label for each epoch that it returns.")
    if labels.ndim == 1 and labels.is_floating_point():  # the target's share, as mixup gives it
        labels = torch.stack([1 - labels, labels], dim=1)
    return varied, labels


def _needs_labels(augment: Callable) -> bool:
    try:
        signature = inspect.signature(
            augment.forward if isinstance(augment, nn.Module) else augment
        )
    except (TypeError, ValueError):
        return False
    required = [
        parameter
        for parameter in signature.parameters.values()
        if parameter.default is parameter.empty
        and parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
    ]
    return len(required) > 1


def _user_loss(loss: Callable, logits: Tensor, y: Tensor) -> Tensor:
    """Return ``loss(logits, classes)`` as one number, for labels of either kind.

    Most losses take only classes. Probabilities are therefore given as a repeated batch, in which
    each epoch has each class in its share of the repeats.
    """
    if y.ndim == 2:
        logits, y = logits.repeat(_REPEATS, 1), repeated_classes(y, _REPEATS).flatten()
    try:
        value = loss(logits, y)
    except (RuntimeError, TypeError, ValueError, IndexError) as error:
        raise StacnnError(
            f"The loss fails on logits {tuple(logits.shape)} and int64 classes {tuple(y.shape)}, "
            f"which it must take as torch.nn.CrossEntropyLoss does: {error}"
        ) from error
    if not isinstance(value, Tensor):
        raise StacnnError("The loss must return a tensor that depends on the logits.")
    return value.mean()
