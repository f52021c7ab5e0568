"""Find when an error can be told from correct feedback. The data is simulated."""

import numpy as np

import stacnn

small = {"channels": 8, "runs": 2, "selections": 300}
run = stacnn.train(
    model="shrinkage_lda",
    # A causal filter shows nothing before it happened.
    data={"name": "errp", "tmin": -0.2, "causal": True, "simulation": small},
    protocol={"name": "over_time", "folds": 3},
    report=False,
)
with np.load(run.folder / "over_time.npz") as found:
    print("Significant at", found["times"][found["significant"]].round(2), "s")
run.plot("over_time").savefig("over_time.png")
