"""The eleven real tasks. Each fits on earlier data and scores later data."""

import os
from pathlib import Path
from typing import Any

from stacnn.cli.train import compose
from stacnn.run.plan import RunPlan, plan_run

DATA = Path(os.environ.get("STACNN_REAL_DATA", Path(__file__).parents[2] / "shared" / "data"))

TASKS: dict[str, dict[str, Any]] = {
    **{f"guger{n}": {"files": f"bnci2015_003/s{n}.mat"} for n in (6, 7, 8)},
    "iib": {"files": "bcicomp2_iib/AAS010*", "test_files": "bcicomp2_iib/AAS011*"},
    "bci2000": {"files": "bci2000/eeg3_1.dat", "test_files": "bci2000/eeg3_2.dat"},
    **{f"gtec{n}": {"files": f"gtec/S{n}.mat"} for n in (1, 2, 3)},
    "muse": {
        "files": "muse/p300/session1",
        "test_files": "muse/p300/session2",
        "target": 2,
        "nontarget": 1,
    },
    "hemifield": {
        "files": "muse/hemifield/run[123]*",
        "test_files": "muse/hemifield/run[45]*",
        "target": 2,
        "nontarget": 1,
    },
    "errp": {
        "files": "errp/run1*",
        "test_files": "errp/run2*",
        "target": "*Number_02",
        "nontarget": "*Number_01",
    },
}


def load_task(name: str, overrides: list[str], data: Path = DATA) -> RunPlan:
    """Prepare a task as `stacnn train` would, given overrides such as model=eegnet."""
    config = compose(["data=recordings", "protocol.train_fraction=0.6", *overrides])
    for key, value in TASKS[name].items():
        config["data"][key] = str(data / value) if key.endswith("files") else value
    return plan_run(config)
