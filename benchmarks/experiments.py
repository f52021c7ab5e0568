"""The processor time of each `experiment=`, on simulated data of full size and one thread.

python benchmarks/experiments.py [NAME ...] --subjects 1 --passes 3
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from stacnn.utils.config import choices

TRAIN = Path(__file__).parents[1] / "train.py"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=choices("experiment"))
    parser.add_argument("--subjects", help="such as 1 or 1,2; by default the experiment's own")
    parser.add_argument("--passes", help="of a network; by default the paper's 300")
    options = parser.parse_args()
    threads = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    print("| Experiment | Runs | Processor minutes |\n|---|---|---|")
    for name in options.names:
        with tempfile.TemporaryDirectory() as folder:
            words = [f"experiment={name}", "data.prefer=null", "data.cache=cache", "out=runs"]
            if options.subjects:
                words.append(f"data.subject={options.subjects}")
            if options.passes:
                words.append(f"training.passes={options.passes}")
            before = sum(os.times()[2:4])
            done = subprocess.run(
                [sys.executable, TRAIN, *words],
                cwd=folder,
                env=os.environ | threads,
                stdout=subprocess.DEVNULL,
            )
            minutes = (sum(os.times()[2:4]) - before) / 60
            runs = "failed" if done.returncode else len(list(Path(folder).rglob("metrics.json")))
        print(f"| `{name}` | {runs} | {minutes:.1f} |", flush=True)


if __name__ == "__main__":
    main()
