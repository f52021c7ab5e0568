"""A value for each channel, as a scalp map or, for want of positions, as bars."""

from dataclasses import dataclass

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from stacnn.evaluation.result import Inspection
from stacnn.reporting.canvas import ACCENT
from stacnn.utils.electrodes import electrode_directions

_LABELS = {"eeg": "EEG", "mag": "magnetometers", "grad": "gradiometers", "eog": "EOG"}
_FEWEST = 6  # below this many places, a map would be mostly invention
_MOST_NAMED = 16
_ROOM_FOR_NAMES = 1.6  # inches
_HALO = [withStroke(linewidth=1.5, foreground="white")]
_RADIUS = 0.1


@dataclass
class Sensors:
    """The channels of one type. `places` (channels, 2) is NaN where unknown."""

    label: str  # empty where a recording has one type only
    picks: np.ndarray
    names: list[str]
    unit: str
    places: np.ndarray

    @property
    def placed(self) -> np.ndarray:
        return np.isfinite(self.places).all(axis=1)

    @property
    def mappable(self) -> bool:
        distinct = np.unique(self.places[self.placed].round(4), axis=0)
        spread = len(distinct) >= _FEWEST and np.linalg.matrix_rank(distinct - distinct[0]) == 2
        return bool(spread and self.placed.mean() >= 0.75)

    def titled(self, title: str) -> str:
        return f"{title} ({self.label})" if self.label else title

    def draw(
        self,
        axes: Axes,
        values: np.ndarray,
        unit: str = "",
        signed: bool = True,
        span: tuple[float, float] | None = None,
    ) -> None:
        """Show this type's share of `values`, which has an entry for every channel.

        The colours of a map cover at least `span`.
        """
        values = np.nan_to_num(values[self.picks])
        if self.mappable:
            self._map(axes, values, unit, signed, span)
            return
        axes.bar(range(len(values)), values, color=ACCENT)
        every = -(-len(values) // _MOST_NAMED)
        names = [name[:7] for name in self.names[::every]]
        upright = sum(map(len, names)) < 24
        axes.set_xticks(range(0, len(values), every), names, rotation=90 * (not upright), size=7)
        axes.set(xlabel="channel" if upright else "", ylabel=unit)

    def _map(
        self,
        axes: Axes,
        values: np.ndarray,
        unit: str,
        signed: bool,
        span: tuple[float, float] | None,
    ) -> None:
        places, values = self.places[self.placed], values[self.placed]
        distinct, site = np.unique(places.round(4), axis=0, return_inverse=True)
        if len(distinct) < len(places):  # pairs of planar gradiometers
            values = np.sqrt(np.bincount(site, values**2) / np.bincount(site))
            places, signed = distinct, False
        high = np.abs(values).max() or 1.0
        low = -high if signed else min(values.min(), 0.999 * high)
        if span is not None:
            low, high = min(low, span[0]), max(high, span[1])
        covered = len(places) > _MOST_NAMED and np.ptp(places, axis=0).min() > 1.3 * _RADIUS
        image, _ = mne.viz.plot_topomap(
            values,
            places,
            axes=axes,
            sphere=_RADIUS,
            vlim=(low, high),
            cmap="RdBu_r" if signed else "YlOrRd",
            extrapolate="head" if covered else "local",
            image_interp="cubic" if covered else "linear",
            contours=0,
            show=False,
        )
        roomy = axes.bbox.height / axes.figure.dpi > _ROOM_FOR_NAMES
        if roomy and len(places) == self.placed.sum() <= _MOST_NAMED:
            for name, (x, y) in zip(np.array(self.names)[self.placed], places, strict=True):
                axes.text(x, y + 0.003, name, size=6, ha="center", va="bottom", path_effects=_HALO)
        if not self.placed.all():
            axes.set_xlabel(f"{(~self.placed).sum()} without a position", fontsize=7)
        axes.set_anchor((0.2, 0.5))  # leaves room for the scale
        draw_scale(axes, image, unit)


def draw_scale(axes: Axes, colours: ScalarMappable, unit: str) -> None:
    scale = axes.inset_axes((1.03, 0.15, 0.035, 0.7))
    axes.figure.colorbar(colours, cax=scale, ticks=MaxNLocator(4))
    if " " in unit:
        scale.set_ylabel(unit, fontsize=7, labelpad=1)
    else:
        scale.set_title(unit, fontsize=7, loc="left", pad=4)
    scale.tick_params(labelsize=7, pad=1, length=2)


def sensor_groups(inspection: Inspection) -> list[Sensors]:
    kinds = list(dict.fromkeys(inspection.ch_types))
    groups = []
    for kind in kinds:
        picks = np.flatnonzero(np.array(inspection.ch_types) == kind)
        names = [inspection.ch_names[pick] for pick in picks]
        places = _flatten(_directions(kind, names, inspection.positions[picks]))
        label = _LABELS.get(kind, kind) if len(kinds) > 1 else ""
        groups.append(Sensors(label, picks, names, inspection.units[picks[0]], places))
    return groups


def _directions(kind: str, names: list[str], positions: np.ndarray) -> np.ndarray:
    """Prefer the standard place of a name, unless the recording places more channels."""
    given = np.isfinite(positions).all(axis=1) & positions.any(axis=1)
    positions = np.where(given[:, None], positions, np.nan)
    if kind != "eeg":
        return positions
    named = electrode_directions(names)
    if np.isfinite(named[:, 0]).sum() >= given.sum():
        return named
    # Head coordinates start between the ears, some way below the centre of the skull.
    design = np.c_[2 * positions[given], np.ones(given.sum())]
    return positions - np.linalg.lstsq(design, np.square(positions[given]).sum(axis=1))[0][:3]


def _flatten(directions: np.ndarray) -> np.ndarray:
    """Project from above, keeping distances from the vertex; the rim is the lowest sensor."""
    x, y, z = directions.T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    radii = _RADIUS * polar / np.nanmax(polar, initial=np.pi / 2)
    return np.c_[radii * np.cos(azimuth), radii * np.sin(azimuth)]
