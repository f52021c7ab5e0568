"""What a model looks at, as images in TensorBoard."""

import io
from typing import TYPE_CHECKING

from PIL import Image
from tensorboard.compat.proto.summary_pb2 import Summary

from stacnn.evaluation.result import Inspection, RunResult
from stacnn.reporting import weights
from stacnn.reporting.canvas import png
from stacnn.reporting.figures import model_images

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter


def card_images(inspection: Inspection) -> dict[str, bytes]:
    """Return, by name, the one PNG that shows a model best at the size of TensorBoard's cards."""
    shown = weights.model_plots(inspection)
    for name, plot in shown.items():
        if plot.draw is weights.attention_figure:
            return {name: png(weights.attention_card, inspection)}
    return {name: png(plot.draw, inspection) for name, plot in shown.items()}


def final_images(result: RunResult, inspection: Inspection) -> dict[str, bytes]:
    """Return the card and the report's figures. The card's wide form is called "overview"."""
    images = model_images(result, inspection)
    for name, card in card_images(inspection).items():
        images |= {name: card, "overview": images[name]}
    return images


def add_png(writer: "SummaryWriter", tag: str, data: bytes, step: int) -> None:
    """Log a finished PNG, which `add_image` would have to decode and encode again."""
    width, height = Image.open(io.BytesIO(data)).size
    image = Summary.Image(height=height, width=width, colorspace=3, encoded_image_string=data)
    assert writer.file_writer is not None
    writer.file_writer.add_summary(Summary(value=[Summary.Value(tag=tag, image=image)]), step)
