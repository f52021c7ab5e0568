"""The look of every figure, and turning one into pixels without a display."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

TARGET, NONTARGET, ACCENT, FAINT = "#d55e00", "#0072b2", "#3b3b58", "#9a9aa5"
CLASSES = (("non-target", NONTARGET), ("target", TARGET))
WIDTH = 10.0  # inches

_STYLE = {
    "axes.formatter.useoffset": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "axes.xmargin": 0.02,
    "figure.dpi": 120,
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "text.parse_math": False,  # names from files may hold dollar signs
}


def new_figure(height: float, name: str, simulated: bool) -> Figure:
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    title = " · ".join(filter(None, ["simulated data" if simulated else "", name]))
    if title:
        figure.suptitle(title, x=0.005, ha="left", fontsize=9, color=ACCENT, weight="bold")
    return figure


def pixels(draw: Callable[..., Figure], *arguments: object) -> np.ndarray:
    """Return `draw(*arguments)` as bytes (height, width, 3)."""
    with _styled():
        canvas = FigureCanvasAgg(draw(*arguments))
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def png(draw: Callable[..., Figure], *arguments: object) -> bytes:
    encoded = io.BytesIO()
    imsave(encoded, pixels(draw, *arguments), format="png")
    return encoded.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # A name that is very long, or in a script that the font lacks, spoils only a label.
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield
