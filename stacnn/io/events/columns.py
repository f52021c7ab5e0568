"""Further columns that come with events: the known ones are adopted, the rest are metadata."""

import numpy as np
import pandas as pd

from stacnn.io.marker_values import marker_names
from stacnn.io.recording import EVENT_DEFAULTS, UNKNOWN

# Names that the event table or the result files use for something of their own.
_RESERVED = {*EVENT_DEFAULTS, "onset", "file", "run", "fold", "score", "probability", "predicted"}


def adopt_columns(events: pd.DataFrame, columns: pd.DataFrame) -> None:
    """Add `columns`, a row an event, to `events` in place."""
    for name, values in columns.reset_index(drop=True).items():
        key = str(name).strip().lower()
        texts = np.array(marker_names(values), dtype=object)
        given = texts != ""
        if key in ("subject", "session") or (key == "part" and set(texts) == {"train", "test"}):
            events[key] = texts.tolist()
        elif key == "code" and all(text.isdecimal() and len(text) < 10 for text in texts[given]):
            events[key] = [int(text) if text else UNKNOWN for text in texts]
        elif key == "selection":
            changes = np.r_[False, texts[given][1:] != texts[given][:-1]][: given.sum()]
            events.loc[given, key] = np.cumsum(changes)
        else:
            events[f"file_{key}" if key in _RESERVED else str(name)] = values
