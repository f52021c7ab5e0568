"""The look of every figure, and turning one into pixels without a display."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

TARGET, NONTARGET, ACCENT, FAINT = "#d55e00", "#0072b2", "#3b3b58", "#9a9aa5"
ALARM = "#b00020"
# Okabe and Ito's, which stay apart under colour blindness.
_CLASS_COLOURS = (NONTARGET, TARGET, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM, _GAP, _TITLE = 10, 0.7, 0.35, 0.3, 0.55, 0.8, 0.2  # inches

_STYLE = {
    "axes.formatter.useoffset": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.xmargin": 0.02,
    "figure.dpi": 120,
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "svg.fonttype": "none",  # text stays text, which can be edited
    "text.parse_math": False,  # names from files may hold dollar signs
}


class Plot(NamedTuple):
    """A figure that has yet to be drawn, with the words that go with it."""

    draw: Callable[[], Figure]
    title: str
    caption: str


class _ShownFigure(Figure):
    """Jupyter shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return png(lambda: self)


def class_styles(classes: Sequence[str]) -> list[tuple[str, Any]]:
    """Return the name and colour of each class; without names, of non-targets and targets."""
    colours: Any = _CLASS_COLOURS
    if len(classes) > len(colours):
        colours = matplotlib.colormaps["turbo"](np.linspace(0, 1, len(classes)))
    return list(zip(classes or ("non-target", "target"), colours, strict=False))


def new_figure(
    rows: int,
    columns: int,
    name: str,
    simulated: bool,
    height: float = 2.0,
    warning: str = "",
    measured: bool = False,
) -> tuple[Figure, np.ndarray]:
    """Return a figure and its panels (rows, columns), each `height` inches high.

    The margins are fixed unless they are `measured`, which doubles the time that drawing takes.
    """
    title = " · ".join(filter(None, ["simulated data" if simulated else "", name]))
    top = _TOP + (_TITLE if title or warning else 0)
    total = top + rows * height + (rows - 1) * _GAP + _BOTTOM
    width = (_WIDTH - _LEFT - _RIGHT - (columns - 1) * _GAP) / columns
    figure = _ShownFigure(figsize=(_WIDTH, total))
    figure.suptitle(title, x=0.005, y=1 - 0.04 / total, ha="left", size=9, c=ACCENT, weight="bold")
    if warning:
        figure.text(0.995, 1 - 0.04 / total, warning, ha="right", va="top", c=ALARM, weight="bold")
    if measured:
        figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - _TITLE / total))
        return figure, figure.subplots(rows, columns, squeeze=False)
    margins = {
        "left": _LEFT / _WIDTH,
        "right": 1 - _RIGHT / _WIDTH,
        "bottom": _BOTTOM / total,
        "top": 1 - top / total,
        "wspace": _GAP / width,
        "hspace": _GAP / height,
    }
    return figure, figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins)


def pixels(draw: Callable[..., Figure], *arguments: object) -> np.ndarray:
    """Return `draw(*arguments)` as bytes (height, width, 3)."""
    with styled():
        canvas = FigureCanvasAgg(draw(*arguments))
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def png(draw: Callable[..., Figure], *arguments: object) -> bytes:
    encoded = io.BytesIO()
    Image.fromarray(pixels(draw, *arguments)).save(encoded, "png", compress_level=2)
    return encoded.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    """Make and save figures in stacnn's style, whatever the user's own is."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # A name that is very long, or in a script that the font lacks, spoils only a label.
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield
