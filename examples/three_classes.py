"""Tell three kinds of picture apart, and use the decoder on new epochs. The data is simulated."""

import mne
import numpy as np

import stacnn


def record(seed: int) -> mne.EpochsArray:
    """Noise, in which each kind of picture evokes a wave on a channel of its own."""
    random, times = np.random.default_rng(seed), np.arange(52) / 64
    kinds = random.integers(3, size=240)
    volts = 10e-6 * random.standard_normal((240, 4, 52))
    volts[np.arange(240), kinds] += 12e-6 * np.exp(-(((times - 0.3) / 0.08) ** 2))
    events = np.c_[100 * np.arange(240), np.zeros(240, int), 1 + kinds]
    info = mne.create_info(["P8", "Oz", "P7", "Cz"], 64, "eeg")
    return mne.EpochsArray(volts, info, events, event_id={"face": 1, "house": 2, "word": 3})


run = stacnn.train(record(0), model="toeplitz_lda", data={"classes": "all"}, report=False)
print(run.metrics["classes"], run.metrics["balanced_accuracy"], run.metrics["confusion"])
run.plot("classes").savefig("classes.png")

later = run.decoder.predict(record(1))
print(later.epochs[["label", "predicted", "probability_face"]].head())
