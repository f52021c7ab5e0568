"""BNCI 002-2020: yes (green) or no (red) by covert attention, in trials that are joined here.

Code 1 shows green on the left and code 2 on the right. A stimulus is a target when the attended
colour is on the left.
"""

import numpy as np

from stacnn.paradigms.n2pc import CODEBOOK
from stacnn.readers.channels import make_raw
from stacnn.readers.events.markers import edges
from stacnn.readers.events.spellers import flash_table
from stacnn.readers.formats.matlab.runs import subject_in
from stacnn.readers.formats.matlab.structs import Struct
from stacnn.readers.options import ReadOptions
from stacnn.recording import Recording


def read_runs(file: Struct, options: ReadOptions) -> list[Recording]:
    if not file.has("bciexp"):
        return []
    struct = file.struct("bciexp")
    data, stim = struct.array("data", 3), struct.array("stim", 3, length=2)
    eog = [struct.array(name, 2) for name in ("heog", "veog")]
    _, n_times, n_trials = data.shape
    answers = [answer.lower() for answer in struct.texts("intention")]
    if any(shape != data.shape[1:] for shape in (stim.shape[1:], eog[0].shape, eog[1].shape)):
        raise struct.unexpected("data, stim, heog and veog differ in samples or trials")
    if len(answers) != n_trials or not set(answers) <= set(CODEBOOK.symbols):
        raise struct.unexpected("intention is not yes or no for each trial")

    sfreq = options.file_sfreq or struct.number("srate")
    joined = np.concatenate([data, eog]).transpose(0, 2, 1).reshape(len(data) + 2, -1)
    names = [*struct.texts("label"), "HEOG", "VEOG"]
    raw = make_raw(file.path, joined, sfreq, options.volts(), names)
    if "LMAST" in names:
        raw.set_channel_types({"LMAST": "misc"}, on_unit_change="ignore")  # only for referencing

    shown = sorted(
        (trial * n_times + sample, side + 1)
        for trial in range(n_trials)
        for side in range(2)
        for sample in edges(stim[side, :, trial] > 0)
    )
    starts, codes = np.array(shown, dtype=int).reshape(-1, 2).T
    trials = starts // n_times
    events = flash_table(
        starts / sfreq,
        codes,
        (codes == 1) == (np.array(answers)[trials] == "yes"),
        selection=trials,
        repetition=np.arange(len(trials)) - np.searchsorted(trials, trials),
        subject=subject_in(file.path, r"P(\d+)$"),
    )
    gaps = (np.arange(1, n_trials) * n_times / sfreq).tolist()
    return [Recording(str(file.path), raw, events, codebook=CODEBOOK, gaps=gaps)]
