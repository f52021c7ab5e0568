"""A person who attends to given letters, on an amplifier, under a screen that is 80 ms late.

They know the stimuli only from the speller's markers. Run as a process of its own, this is an LSL
stream that takes orders on its standard input: `attend LETTERS`, `flat` and `alive`.
"""

import queue
import sys
import threading
import time

import numpy as np

LAYOUT = "ABC/DEF/GHI"
NAMES = ["Cz", "Pz", "<img src=x>", "dead", "light"]
SFREQ, DELAY = 250, 0.08
LAG = 0.5  # seconds by which the samples are sent late, so that their markers have come


class Person:
    """Attends to the first of `letters` until its selection ends, and rests when none is left."""

    def __init__(self):
        self.letters, self.flat, self.response = "", False, 15.0  # microvolts
        self._flashes, self._attended, self._rng = [], (), np.random.default_rng(0)

    def notice(self, marker, onset):
        if marker == "selection":
            self._attended = ()
            if self.letters:
                row, column = divmod(LAYOUT.replace("/", "").index(self.letters[0]), 3)
                self._attended = str(row + 1), str(column + 4)
        elif marker == "end" and self._attended:
            self.letters = self.letters[1:]
        elif marker == "patch" or marker.isdigit():
            self._flashes = [*self._flashes[-30:], (onset + DELAY, marker in self._attended)]

    def microvolts(self, times):
        """Return (samples, channels)."""
        samples = self._rng.normal(0, [10, 10, 10, 0, 5], (len(times), len(NAMES)))
        for onset, attended in self._flashes:
            wave = self.response * attended * np.exp(-0.5 * ((times - onset - 0.3) / 0.04) ** 2)
            samples[:, :2] += wave[:, None]
            samples[:, -1] += 1000 * ((times >= onset) & (times < onset + 0.05))
        return samples * (not self.flat)


def main():
    import pylsl

    description = pylsl.StreamInfo("amplifier", "EEG", len(NAMES), SFREQ, "float32", "amplifier")
    channels = description.desc().append_child("channels")
    for name in NAMES:
        channel = channels.append_child("channel")
        channel.append_child_value("label", name).append_child_value("unit", "microvolts")
    outlet = pylsl.StreamOutlet(description)
    markers = pylsl.StreamInlet(pylsl.resolve_byprop("name", "stacnn-markers", timeout=300)[0])
    markers.open_stream()
    orders, person = queue.SimpleQueue(), Person()
    threading.Thread(target=lambda: list(map(orders.put, sys.stdin)), daemon=True).start()
    start, sent = pylsl.local_clock(), 0
    while True:
        while not orders.empty():
            order, *letters = orders.get().split()
            person.letters, person.flat = "".join(letters) or person.letters, order == "flat"
        for (marker,), onset in zip(*markers.pull_chunk(), strict=True):
            person.notice(marker, onset)
        times = start + np.arange(sent, int((pylsl.local_clock() - LAG - start) * SFREQ)) / SFREQ
        if len(times):
            outlet.push_chunk(person.microvolts(times).astype(np.float32), times[-1])
        sent += len(times)
        time.sleep(0.04)


if __name__ == "__main__":
    main()
