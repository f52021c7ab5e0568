"""Small made-up recordings whose right answer is known."""

import mne
import numpy as np

from stacnn.data.load import make_epochs
from stacnn.data.splits import Fold
from stacnn.io.recording import Recording, event_table
from stacnn.paradigms.codebook import Codebook
from stacnn.preprocessing.settings import Preprocessing
from stacnn.run.api import spec_of
from stacnn.run.plan import make_datamodule
from stacnn.spelling.fitting import fit_pipeline
from stacnn.training.context import FitContext

NAMES = ["Fz", "Cz", "Pz", "Oz"]
LAYOUT = ["ABC", "DEF", "=+_"]
CODEBOOK = Codebook.from_layout(LAYOUT, "rows_first")
INTERVAL, PAUSE = 0.25, 2.0
SETTINGS = Preprocessing(l_freq=1.0, h_freq=12.0, sfreq=32.0, tmax=0.75)


def raw_of(volts, sfreq=128.0, names=None, types="eeg"):
    info = mne.create_info(list(names or NAMES[: len(volts)]), sfreq, types)
    return mne.io.RawArray(np.array(volts, dtype=float), info, verbose="error")


def speller(text="ABCDEF", *, seed=0, repetitions=4, size=8.0, sfreq=128.0, **columns):
    """White noise of 10 µV, with a bump of `size` µV 0.3 s after each flash of the symbol."""
    random = np.random.default_rng(seed)
    shape = (len(text), 6 * repetitions)
    codes = np.concatenate([random.permutation(6) + 1 for _ in range(len(text) * repetitions)])
    selection, position = np.indices(shape).reshape(2, -1)
    onsets = 2 + selection * (shape[1] * INTERVAL + PAUSE) + position * INTERVAL
    attended = np.array([CODEBOOK.symbols.index(symbol) for symbol in text])[selection]
    labels = CODEBOOK.matrix(codes)[np.arange(len(codes)), attended].astype(int)
    times = np.arange(round((onsets[-1] + 3) * sfreq)) / sfreq
    wave = sum(np.exp(-(((times - onset - 0.3) / 0.07) ** 2)) for onset in onsets[labels == 1])
    signal = 10 * random.standard_normal((4, len(times))) + size * np.outer([0, 0.5, 1, 0], wave)
    events = event_table(
        onsets,
        **{"subject": "1", "marker": [f"{c}/{y}" for c, y in zip(codes, labels, strict=True)]},
        label=labels,
        code=codes,
        selection=selection,
        repetition=position // 6,
    ).assign(**columns)
    return Recording(f"planted {seed}", raw_of(1e-6 * signal, sfreq), events, codebook=CODEBOOK)


def oddball(**options):
    """The same flashes, with labels only."""
    recording = speller(**options)
    recording.codebook = None
    recording.events = recording.events.assign(code=-1, selection=-1, repetition=-1)
    return recording


def save(recording, path, labels=None):
    """Write a FIF file whose annotations are target and nontarget."""
    labels = recording.events["label"] if labels is None else labels
    names = np.where(labels, "target", "nontarget")
    raw = recording.signal.copy()
    raw.set_annotations(mne.Annotations(recording.events["onset"].to_numpy(), 0, names))
    raw.save(path, verbose="error", overwrite=True)
    return path


def epochs_of(*recordings, settings=SETTINGS):
    return make_epochs(list(recordings), settings)[0]


def fit(epochs, model, *, seed=0, init=None, trainer=None, **training):
    """Fit a model to all these epochs, as a run's fold does."""
    spec = spec_of(model=model, training=training, trainer=trainer, callbacks="none", logger="none")
    data = make_datamodule(spec).for_fold(Fold.of_all(epochs))
    context = FitContext(seed, spec.lightning)
    return fit_pipeline(spec.model, data, spec.training, context, init=init)


CLASSES = ["face", "house", "word"]


def pictures(counts=(40, 40, 40), *, seed=0, size=12.0, start=0.25, stop=0.45, n_channels=4):
    """MNE's Epochs of white noise of 10 µV. Class k has a step of `size` µV on channel k."""
    random, times = np.random.default_rng(seed), np.arange(-4, 24) / 32
    y = random.permutation(np.repeat(np.arange(len(counts)), counts))
    X = 10 * random.standard_normal((len(y), n_channels, len(times)))
    X[np.arange(len(y)), y] += size * ((start <= times) & (times < stop))
    events = np.c_[100 * np.arange(1, len(y) + 1), 0 * y, y + 1]
    names = [*NAMES, *(f"E{n}" for n in range(4, n_channels))][:n_channels]
    info, ids = mne.create_info(names, 32.0, "eeg"), dict(zip(CLASSES, {*y + 1}, strict=False))
    return mne.EpochsArray(1e-6 * X, info, events, times[0], ids, verbose="error")
