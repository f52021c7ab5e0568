"""`training.freeze`: layers that fine-tuning leaves alone."""

from collections.abc import Iterable
from fnmatch import fnmatchcase

from torch import nn

from stacnn.utils.errors import StacnnError, suggest


def frozen_layers(network: nn.Module, patterns: Iterable[str]) -> list[nn.Module]:
    """Return the layers that the names or patterns mean, with all that is inside them.

    A name may leave out what a layer is wrapped in: `conv1` also means `network.conv1`.
    """
    layers = {name: one for name, one in network.named_modules() if name and one.state_dict()}
    layers.pop("network", None)
    found: list[nn.Module] = []
    for pattern in patterns:
        own = [name for name in layers if _matches(name, pattern)]
        if not own:
            names = list(dict.fromkeys(name.removeprefix("network.") for name in layers))
            raise StacnnError(
                f"training.freeze names {pattern}, which is no layer with weights."
                f"{suggest(pattern, names)} The layers are {', '.join(names)}."
            )
        found += [inner for name in own for inner in layers[name].modules()]
    held = {id(parameter) for layer in found for parameter in layer.parameters()}
    if found and all(id(one) in held or not one.requires_grad for one in network.parameters()):
        raise StacnnError(
            "training.freeze leaves nothing to train. Name fewer layers, or use the decoder as it "
            "is with protocol=replay protocol.calibration=0."
        )
    return found


def _matches(name: str, pattern: str) -> bool:
    return fnmatchcase(name, pattern) or (
        name.startswith("network.") and _matches(name.removeprefix("network."), pattern)
    )
