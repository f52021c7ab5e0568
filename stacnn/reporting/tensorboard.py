"""What a model looks at, as images in TensorBoard."""

from typing import TYPE_CHECKING

from stacnn.evaluation.result import Inspection
from stacnn.reporting.canvas import pixels
from stacnn.reporting.erps import erp_figure
from stacnn.reporting.weights import figures_for

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter


def log_inspection(writer: "SummaryWriter", inspection: Inspection, tag: str, step: int) -> None:
    """Log `tag`/attention or /saliency, /components and /ica, or else just `tag`/erps."""
    for name, draw in (figures_for(inspection) or {"erps": erp_figure}).items():
        writer.add_image(f"{tag}/{name}", pixels(draw, inspection), step, dataformats="HWC")
