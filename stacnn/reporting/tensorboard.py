"""What a model looks at, as images in TensorBoard."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from stacnn.evaluation.result import Inspection
from stacnn.reporting.canvas import pixels
from stacnn.reporting.weights import attention_card, attention_figure, exhibits

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter


def inspection_images(inspection: Inspection) -> dict[str, np.ndarray]:
    """Return the report's figures of a model by name, each as bytes (height, width, 3).

    The attention figure is too wide for TensorBoard's cards. Its name goes to a compact one, and
    the whole follows as "overview". A brief inspection leaves out that and the class averages.
    """
    draws: dict[str, Callable[[Inspection], Figure]] = {}
    is_brief = inspection.significant is None
    for name, figure in exhibits(inspection).items():
        if figure.draw is attention_figure:
            draws[name] = attention_card
            name = "overview"
        draws[name] = figure.draw
    if is_brief and len(draws) > 1:
        draws = {name: draw for name, draw in draws.items() if name not in ("erps", "overview")}
    return {name: pixels(draw, inspection) for name, draw in draws.items()}


def log_inspection(writer: "SummaryWriter", inspection: Inspection, tag: str, step: int) -> None:
    """Log each of `inspection_images` as `tag`/its name."""
    for name, image in inspection_images(inspection).items():
        writer.add_image(f"{tag}/{name}", image, step, dataformats="HWC")
