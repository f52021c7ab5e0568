"""The P300 data of the BCI Competitions and of g.tec's hackathons."""

import numpy as np

from stacnn.io.channels import make_raw
from stacnn.io.events.lines import codes_of
from stacnn.io.events.spellers import flash_table, number_through_runs
from stacnn.io.formats.matlab.structs import Struct
from stacnn.io.marker_values import edges, marker_names
from stacnn.io.options import ReadOptions
from stacnn.io.recording import UNKNOWN, Recording, event_table
from stacnn.paradigms.codebook import STANDARD_MATRIX, Codebook

# The files name no channels. This is the Wadsworth Center's 64-channel cap.
_CAP = """FC5 FC3 FC1 FCz FC2 FC4 FC6 C5 C3 C1 Cz C2 C4 C6 CP5 CP3 CP1 CPz CP2 CP4 CP6 Fp1 Fpz Fp2
AF7 AF3 AFz AF4 AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FT8 T7 T8 T9 T10 TP7 TP8 P7 P5 P3 P1 Pz P2 P4 P6
P8 PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz"""
_MATRIX = Codebook.from_layout(STANDARD_MATRIX, "columns_first")
_STATES = ("StimulusCode", "Flashing", "StimulusType")


def read_competition_ii(file: Struct, options: ReadOptions) -> list[Recording]:
    """Competition II, set IIb: a signal and BCI2000's states, a value for each sample."""
    if not file.has("signal", "StimulusCode"):
        return []
    signal = file.array("signal", 2)
    states = {name: file.integers(name, len(signal))[None] for name in _STATES if file.has(name)}
    run = _competition_run(file, signal[None], states, options)
    run.events["session"] = file.in_name(r"[a-z]+(\d{3})R\d\d$")
    return number_through_runs([run], options)


def read_competition_iii(file: Struct, options: ReadOptions) -> list[Recording]:
    """Competition III, set II: Signal is (symbols, samples, channels), with a break after each."""
    if not file.has("Signal", "StimulusCode"):
        return []
    several = np.ndim(file.fields["Signal"]) == 3  # a dimension of one is lost on loading
    signal = file.array("Signal", 2 + several)
    states = {n: file.whole(n, file.array(n, 1 + several)) for n in _STATES if file.has(n)}
    if any(values.shape != signal.shape[:-1] for values in states.values()):
        raise file.unexpected(f"its states do not match Signal, whose shape is {signal.shape}")
    states = {name: np.atleast_2d(values) for name, values in states.items()}
    run = _competition_run(file, signal if several else signal[None], states, options)
    events, (n_symbols, n_times) = run.events, states["StimulusCode"].shape
    sfreq = run.signal.info["sfreq"]
    events["selection"] = np.rint(events["onset"] * sfreq).astype(int) // n_times
    events["subject"] = file.in_name(r"Subject_([a-z0-9]+)_(Train|Test)")
    run.gaps = (np.arange(1, n_symbols) * n_times / sfreq).tolist()
    if file.has("TargetChar") and (text := "".join(file.texts("TargetChar"))):
        _label_from_text(run, text.upper(), n_symbols)
    return number_through_runs([run], options)


def _competition_run(
    file: Struct, signal: np.ndarray, states: dict[str, np.ndarray], options: ReadOptions
) -> Recording:
    """Join the stretches of `signal` (stretches, samples, channels), and find their flashes."""
    sfreq, (_, n_times, n_channels) = options.file_sfreq or 240.0, signal.shape
    names = _CAP.split() if n_channels == 64 else None
    raw = make_raw(file.path, signal.reshape(-1, n_channels).T, sfreq, options.volts(), names)
    codes = states["StimulusCode"] * (states.get("Flashing", 1) > 0)
    starts = np.concatenate([index * n_times + edges(row) for index, row in enumerate(codes)])
    is_target = states["StimulusType"].ravel()[starts] == 1 if "StimulusType" in states else None
    events = flash_table(starts / sfreq, codes.ravel()[starts], is_target)
    note = f"The file states no gain or rate: amplitudes are in converter units, at {sfreq:g} Hz."
    return Recording(str(file.path), raw, events, codebook=_MATRIX, notes=[note])


def _label_from_text(run: Recording, text: str, n_symbols: int) -> None:
    """Label the flashes by the text that was spelt, or check the file's own labels against it."""
    events = run.events
    fits = len(text) == n_symbols and set(text) <= set(_MATRIX.symbols)
    if fits and events["code"].isin(list(_MATRIX.members)).all():
        attended = np.array([_MATRIX.symbols.index(symbol) for symbol in text])
        lit = _MATRIX.matrix(events["code"])[np.arange(len(events)), attended[events["selection"]]]
        if (events["label"] == UNKNOWN).all():
            events["label"] = lit.astype(int)
        if (events["label"] == lit).all():
            return
    run.notes.append(f"The flashes do not spell TargetChar, {text[:100]}, in the usual matrix.")


def read_gtec(file: Struct, options: ReadOptions) -> list[Recording]:
    """g.tec: fs, y (samples, channels) and trig, which is +1 for a target and -1 otherwise."""
    if not file.has("y", "trig"):
        return []
    sfreq = options.file_sfreq or file.number("fs")
    trigger, signal = file.integers("trig"), file.array("y", 2)
    if len(trigger) not in signal.shape:
        raise file.unexpected(f"trig has {len(trigger)} values and y has the shape {signal.shape}")
    signal = signal.T if len(signal) == len(trigger) else signal
    raw = make_raw(file.path, signal, sfreq, options.volts())
    trigger = codes_of(trigger, sfreq)
    starts = edges(trigger)
    values = trigger[starts]
    subject = file.in_name(r"S(\d+)$")
    events = event_table(starts / sfreq, marker=marker_names(values), subject=subject)
    if set(values) in ({-1, 1}, {-1}):
        events["label"] = (values == 1).astype(int)
    return [Recording(str(file.path), raw, events)]
