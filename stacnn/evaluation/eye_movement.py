"""The horizontal EOG after each stimulus, against cued saccades (Reichert et al., 2020)."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from stacnn.data.epochs import EpochSet, gather
from stacnn.io.recording import Recording
from stacnn.preprocessing.channels import choose_channels
from stacnn.preprocessing.settings import Preprocessing
from stacnn.utils.errors import StacnnError

_SETTINGS = Preprocessing(l_freq=None, h_freq=None, sfreq=250.0, tmax=0.75, baseline=[0.0, 0.1])
_STRONGEST = 25  # samples, which make 100 ms
_HORIZONTAL = re.compile(r"h[-_ ]?eog|eog[-_ ]?h", re.IGNORECASE)


def deflection(heog: np.ndarray) -> np.ndarray:
    """Return the mean of the largest absolute values along the last axis."""
    return np.sort(np.abs(heog), axis=-1)[..., -_STRONGEST:].mean(axis=-1)


def deflection_table(
    recordings: list[Recording], calibrations: dict[str, Recording]
) -> pd.DataFrame | None:
    """Return microvolts by subject and side, and degrees where there is a calibration.

    A calibration's events hold the cued `angle` in degrees.
    """
    if (task := _horizontal(recordings)) is None:
        return None
    sides = "target_side" if "target_side" in task.table else "label"
    rows = []
    for subject, own in task.table.groupby("subject").indices.items():
        found = _deflections(task[own], sides)
        if subject in calibrations:
            if (cued := _horizontal([calibrations[subject]])) is None:
                raise StacnnError(f"{calibrations[subject].name} has no channel named hEOG.")
            found += (saccades := _deflections(cued, "angle"))
            angles = np.abs([row["value"] for row in saccades])
            per_degree = angles @ [row["of_average_uv"] for row in saccades] / (angles @ angles)
            found = [row | {"degrees": row["of_average_uv"] / per_degree} for row in found]
        rows += [{"subject": subject} | row for row in found]
    return pd.DataFrame(rows)


def _horizontal(recordings: list[Recording]) -> EpochSet | None:
    names = [name for name in recordings[0].signal.ch_names if _HORIZONTAL.search(name)]
    if not names:
        return None
    settings = replace(_SETTINGS, channels=names[:1])
    return gather(recordings, choose_channels(recordings, settings)[0], settings)[0]


def _deflections(epochs: EpochSet, column: str) -> list[dict]:
    microvolts = 1e6 * epochs.X[:, 0].astype(float)
    return [
        {
            "by": column,
            "value": value,
            "epochs": len(rows),
            "deflection_uv": deflection(microvolts[rows]).mean(),
            "of_average_uv": deflection(microvolts[rows].mean(axis=0)),
        }
        for value, rows in epochs.table.groupby(column).indices.items()
    ]
