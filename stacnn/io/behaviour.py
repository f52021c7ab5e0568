"""Telling what a column holds from its values, where no name says so.

A column is no EEG if it counts or rises like a clock; is constant or mostly empty; changes on few
rows or has few values; changes far less than the EEG, which is taken to come first; or is one of
three axes that feel gravity, or of the gyroscope after them. Markers are brief pulses.
"""

from collections.abc import Mapping
from enum import StrEnum

import numpy as np

from stacnn.io.clock import unix_unit, unwrap_counter
from stacnn.io.layouts import BARE, BareLayout
from stacnn.io.marker_values import edges

_FEW_VALUES = 8
_FAINT = 1 / 50  # of the EEG's change from one sample to the next


class Kind(StrEnum):
    SIGNAL = "a signal"
    COUNTER = "a counter"
    CLOCK = "a clock"
    PULSES = "pulses"
    CONSTANT = "constant"
    SPARSE = "mostly empty"
    SLOW = "seldom changing"
    LEVELS = "a few levels"
    MOTION = "motion"
    FAINT = "far weaker than the EEG"


def kind_of(values: np.ndarray) -> Kind:
    """Classify a column; NaN stands for a cell without a number."""
    known = values[np.abs(values) < 1e20]
    rises = np.diff(known)
    if _is_pulses(values):
        return Kind.PULSES
    if 2 * len(known) <= len(values) or len(known) < 3:
        return Kind.SPARSE
    if not rises.any():
        return Kind.CONSTANT
    if known[-1] > known[0] and unix_unit(known[:: len(known) // 1000 + 1]):
        return Kind.CLOCK
    if unwrap_counter(known[:4000]) is not None and np.ptp(known) > 2 * _FEW_VALUES:
        return Kind.COUNTER
    forward = rises[rises > 0]
    if (rises >= 0).mean() > 0.99 and len(forward) > 8 and known[-1] > known[0]:
        # What rises by one now and then counts trials.
        return Kind.SLOW if np.median(forward) == 1 else Kind.CLOCK
    if (rises != 0).mean() < 0.3:
        return Kind.SLOW
    few = len(known) > 100 and len(np.unique(known[:: len(known) // 4000 + 1])) <= _FEW_VALUES
    return Kind.LEVELS if few else Kind.SIGNAL


def other_sensors(signals: Mapping[int, np.ndarray], surely_eeg: list[int]) -> dict[int, Kind]:
    """Among lively columns, find those of other sensors. Unless named, the EEG is taken to lead."""
    sizes = {column: _liveliness(values) for column, values in signals.items()}
    columns, motion = [*signals], []
    for at in range(len(columns) - 2 if len(columns) > 3 else 0):
        axes = columns[at : at + 3]
        beside = sizes[columns[0 if at else 3]]
        if _feels_gravity([signals[c] for c in axes]) and max(sizes[c] for c in axes) < beside / 3:
            # A gyroscope and a magnetometer follow the accelerometer, with three axes each.
            motion = columns[at:] if at and len(columns) - at in (6, 9) else axes
            break
    eeg = [c for c in surely_eeg if c in sizes] or [c for c in columns if c not in motion][:3]
    # The smallest, since a loose electrode can be a hundred times larger than a good one.
    faint = [c for c in columns if sizes[c] < _FAINT * min(sizes[column] for column in eeg)]
    return dict.fromkeys(faint, Kind.FAINT) | dict.fromkeys(motion, Kind.MOTION)


def _feels_gravity(axes: list[np.ndarray]) -> bool:
    force = np.hypot.reduce([axis[:: len(axis) // 1000 + 1] for axis in axes])
    return any(np.mean(np.abs(force / g - 1) < 0.15) > 0.8 for g in (1, 9.81))


def bare_layout(columns: list[np.ndarray], kinds: list[Kind]) -> BareLayout | None:
    """Find the vendor's layout that a table without names both fits and behaves like."""
    idle = (Kind.CONSTANT, Kind.SPARSE)
    allowed = {"c": (Kind.COUNTER, *idle), "t": (Kind.CLOCK,), "m": (Kind.PULSES, Kind.SLOW, *idle)}
    shares = {}
    for layout in BARE:
        if len(layout.columns) != len(kinds):
            continue
        roles = list(zip(layout.columns, kinds, columns, strict=True))
        eeg = [values for role, kind, values in roles if role == "e" and kind == Kind.SIGNAL]
        if any(kind not in allowed.get(role, Kind) for role, kind, _ in roles) or not eeg:
            continue
        if any(role == "e" and kind in (Kind.COUNTER, Kind.CLOCK) for role, kind, _ in roles):
            continue
        size = np.median([_liveliness(values) for values in eeg])
        # A home-made table of the same width would have EEG where the vendor has sensors.
        others = [
            kind == Kind.SIGNAL and 1 / 3 < _liveliness(values) / size < 3
            for role, kind, values in roles
            if role == "-"
        ]
        home_made = (len(others) > 2 and all(others)) or (layout.unit == "nV" and size < 200)
        if not home_made:
            shares[layout] = len(eeg) / layout.columns.count("e")
    # Boards of one width differ in how many columns are EEG.
    return max(shares, key=shares.__getitem__, default=None)


def _liveliness(values: np.ndarray) -> float:
    changes = np.abs(np.diff(values[np.abs(values) < 1e20]))
    return float(np.median(changes[changes > 0])) if changes.any() else 0.0


def _is_pulses(values: np.ndarray) -> bool:
    """Markers are whole numbers that rise briefly from zero, or from an empty cell."""
    numbers = np.where(np.abs(values) < 1e15, values, 0)
    starts = edges(numbers)
    if not 0 < len(starts) < 0.125 * len(numbers) or (numbers % 1).any():
        return False
    from_rest = (numbers[starts - 1] == 0).mean() > 0.5
    brief = np.count_nonzero(numbers) < min(0.9 * len(numbers), 1000 * len(starts))
    return bool(from_rest and brief)
