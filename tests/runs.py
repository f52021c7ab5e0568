"""Running `stacnn train` inside the test's process."""

import pandas as pd

from stacnn.cli.train import compose
from stacnn.run.run import run
from stacnn.run.spec import RunSpec

TINY = ["data.simulation.selections=8", "data.simulation.runs=2", "data.simulation.channels=4"]


def train(out, *overrides, **data):
    """Return the metrics. `data` holds keys of the data config, such as paths."""
    config = compose(["model=shrinkage_lda", "report=false", *overrides])
    config["data"] |= {key: str(v) if hasattr(v, "parts") else v for key, v in data.items()}
    return run(RunSpec.from_config(config | {"out": str(out)})).metrics


def table(out, name="predictions"):
    return pd.read_csv(out / f"{name}.csv", keep_default_na=False, na_values={"label": [""]})
