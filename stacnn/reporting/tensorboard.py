"""What a model looks at, as images in TensorBoard."""

from typing import TYPE_CHECKING

import numpy as np

from stacnn.evaluation.result import Inspection
from stacnn.reporting.canvas import pixels
from stacnn.reporting.erps import erp_figure
from stacnn.reporting.weights import figures_for

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter


def inspection_images(inspection: Inspection) -> dict[str, np.ndarray]:
    """Return the report's figures of a model by name, each as bytes (height, width, 3)."""
    figures = figures_for(inspection) or {"erps": erp_figure}
    return {name: pixels(draw, inspection) for name, draw in figures.items()}


def log_inspection(writer: "SummaryWriter", inspection: Inspection, tag: str, step: int) -> None:
    """Log each of `inspection_images` as `tag`/its name."""
    for name, image in inspection_images(inspection).items():
        writer.add_image(f"{tag}/{name}", image, step, dataformats="HWC")
