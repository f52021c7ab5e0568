"""Cross-validate a model on MNE Epochs, and draw a figure. The data is simulated."""

import mne
import numpy as np

import stacnn

X, odd = np.random.default_rng(0).normal(0, 10e-6, (300, 4, 80)), np.arange(300) % 5 == 0
X[odd, 2, 30:45] += 8e-6  # a response at Pz, from 0.3 to 0.45 s
events = np.column_stack([100 * np.arange(300), 0 * odd, 1 + odd])
info = mne.create_info(["Fz", "Cz", "Pz", "Oz"], 100, "eeg")
epochs = mne.EpochsArray(X, info, events, event_id={"usual": 1, "odd": 2})

run = stacnn.train(epochs, model="toeplitz_lda", data={"target": "odd"}, protocol="kfold")
run.plot("erps").savefig("erps.png")
