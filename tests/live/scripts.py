"""Planted spelling as the chunks and markers that a loop receives."""

import numpy as np

from stacnn.decoder import Speller
from stacnn.io import read
from stacnn.live.loop import Loop, Scored
from stacnn.live.markers import marker_codes
from stacnn.live.player import Playback
from stacnn.live.recorder import Recorder
from stacnn.live.session import feed
from stacnn.live.signal import Chunk, Marker, Notice, SignalInfo
from tests.planted import NAMES, speller

INFO = SignalInfo("EEG", NAMES, ["eeg"] * 4, 128.0)
TEXT = "FADE"  # its selections begin at 2, 10, 18 and 26 s, and flash for 6 s


def spelling(text=TEXT, **options):
    return speller(text, **({"seed": 1, "size": 14.0} | options))


def arrivals(recording, *, size=16, delay=0.0, extra=(), keep=lambda item: True):
    """Chunks and bare codes in order of arrival; `extra` holds (arrival, item)."""
    data, times = recording.signal.get_data(), recording.signal.times
    chunks = [
        Chunk(data[:, at : at + size], times[at : at + size]) for at in range(0, len(times), size)
    ]
    markers = [Marker(code, time) for code, time in recording.events[["code", "onset"]].to_numpy()]
    late = delay if callable(delay) else lambda time: delay
    timed = [(chunk.times[-1], chunk) for chunk in chunks]
    timed += [(marker.time + late(marker.time), marker) for marker in markers]
    timed = [entry for entry in timed if keep(entry[1])]
    return [item for _, item in sorted([*extra, *timed], key=lambda entry: entry[0])]


def status_word(recording):
    """The codes as pulses in a word whose high bits are the amplifier's."""
    word = np.full(recording.signal.n_times, (1 << 28) + (1 << 20))
    for code, onset in recording.events[["code", "onset"]].to_numpy():
        word[round(onset * 128) :][:4] += int(code)
    return word


def moment(item):
    return item.time if isinstance(item, Marker) else item.times[0]


class Result:
    """What a loop makes of these arrivals."""

    def __init__(self, decoder, items, folder=None, info=INFO, threshold=None, **options):
        self.speller, contents = Speller(decoder, threshold=threshold), decoder.contents
        codes = marker_codes(contents.codebook, contents.reading)
        recorder = folder and Recorder(folder, info, codebook=contents.codebook, codes=codes)
        self.loop = Loop(info, self.speller, recorder, **options)
        self.outputs = [output for item in items for output in feed(self.loop, item)]
        self.outputs += self.loop.close()
        self.rankings = [output for output in self.outputs if isinstance(output, Scored)]
        self.finals = [ranking for ranking in self.rankings if ranking.final]
        self.text = "".join(final.symbol for final in self.finals)
        self.said = " ".join(output.text for output in self.outputs if isinstance(output, Notice))

    def replayed(self, decoder, threshold=None):
        playback = Playback(read(self.loop.recorder.path), "EEG", chunk=0.5)
        return Result(decoder, playback, None, playback.info, threshold, pause=np.inf)

    @property
    def decisions(self):
        return [(one.selection, one.symbol, one.n_stimuli, one.confidence) for one in self.finals]
