"""An LSL amplifier on a person who attends to given letters, under a screen that is 40 ms late.

Run as a process of its own, it knows the stimuli only from the speller's marker stream.
"""

import sys
import time

import numpy as np
import pylsl

LAYOUT = "ABC/DEF/GHI"
NAMES = ["Cz", "Pz", "<img src=x>", "dead", "light"]
SFREQ, DELAY = 250, 0.04
LAG = 1.0  # seconds by which the samples are sent late, so that their markers have come


def main(letters):
    description = pylsl.StreamInfo("amplifier", "EEG", len(NAMES), SFREQ, "float32", "amplifier")
    channels = description.desc().append_child("channels")
    for name in NAMES:
        channel = channels.append_child("channel")
        channel.append_child_value("label", name).append_child_value("unit", "microvolts")
    outlet = pylsl.StreamOutlet(description)
    markers = pylsl.StreamInlet(pylsl.resolve_byprop("name", "stacnn-markers", timeout=300)[0])
    markers.open_stream()
    rng, start, sent, flashes = np.random.default_rng(0), pylsl.local_clock(), 0, []
    while True:
        for (marker,), onset in zip(*markers.pull_chunk(), strict=True):
            row, column = divmod(LAYOUT.replace("/", "").index(letters[0]), 3)
            if marker == "end" and len(letters) > 1:
                letters = letters[1:]
            elif marker == "patch" or marker.isdigit():
                flashes.append((onset + DELAY, marker in (str(row + 1), str(column + 4))))
        times = start + np.arange(sent, int((pylsl.local_clock() - LAG - start) * SFREQ)) / SFREQ
        samples = rng.normal(0, [10, 10, 10, 0, 5], (len(times), len(NAMES)))
        for onset, attended in flashes[-30:]:
            samples[:, :2] += (
                15 * attended * np.exp(-0.5 * ((times - onset - 0.3) / 0.04) ** 2)[:, None]
            )
            samples[:, -1] += 1000 * ((times >= onset) & (times < onset + 0.05))
        if len(times):
            outlet.push_chunk(samples.astype(np.float32), times[-1])
        sent += len(times)
        time.sleep(0.04)


if __name__ == "__main__":
    main(sys.argv[1])
