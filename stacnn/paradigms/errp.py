"""Watching a cursor that sometimes moves the wrong way, as in Ferracuti et al. (2020)."""

import numpy as np
import pandas as pd

from stacnn.paradigms.schedule import Schedule, split_into_runs

_ERROR_RATE = 0.2
_SOA = 2.0


def schedule(rng: np.random.Generator, *, selections: int = 1000, runs: int = 20) -> Schedule:
    """Spread `selections` cursor steps over two days. An error has label 1."""
    tables = []
    for part, block in split_into_runs(selections, runs, train_share=0.5):
        steps = np.arange(len(block))
        # A fixed share, and not a probability, so that short blocks have errors too.
        errors = rng.permutation(steps < max(1, round(_ERROR_RATE * len(block))))
        columns = {
            "onset": steps * _SOA,
            "marker": np.where(errors, "error", "correct"),
            "label": errors.astype(int),
            "session": "1" if part == "train" else "2",
            "part": part,
        }
        tables.append(pd.DataFrame(columns))
    return Schedule(tables, codebook=None)
