"""What a model looks at, as images in TensorBoard."""

from typing import TYPE_CHECKING

import numpy as np

from stacnn.evaluation.result import Inspection
from stacnn.reporting.canvas import pixels
from stacnn.reporting.weights import exhibits

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter


def inspection_images(inspection: Inspection) -> dict[str, np.ndarray]:
    """Return the report's figures of a model by name, each as bytes (height, width, 3).

    A brief inspection leaves out the class averages, which are the same at every step.
    """
    figures = exhibits(inspection)
    if inspection.significant is None and len(figures) > 1:
        figures.pop("erps", None)
    return {name: pixels(figure.draw, inspection) for name, figure in figures.items()}


def log_inspection(writer: "SummaryWriter", inspection: Inspection, tag: str, step: int) -> None:
    """Log each of `inspection_images` as `tag`/its name."""
    for name, image in inspection_images(inspection).items():
        writer.add_image(f"{tag}/{name}", image, step, dataformats="HWC")
