"""The data sets of BNCI Horizon 2020 that hold ERPs, each in a layout of its own."""

import re
from collections.abc import Iterator

import numpy as np

from stacnn.io.channels import make_raw
from stacnn.io.events.spellers import flash_table, number_through_runs
from stacnn.io.formats.matlab.structs import Struct
from stacnn.io.marker_values import edges, marker_names
from stacnn.io.options import ReadOptions
from stacnn.io.recording import UNKNOWN, Recording, event_table
from stacnn.paradigms import n2pc
from stacnn.paradigms.codebook import STANDARD_MATRIX, Codebook

_GUGER_CHANNELS = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")
_CALIBRATION_SYMBOLS = 15  # of the 35 in 008-2014
_RSVP_SYMBOLS, _RSVP_REPETITIONS = 30, 10
_ERROR, _CORRECT = (6, 9), (5, 10)


def read_guger(file: Struct, options: ReadOptions) -> list[Recording]:
    """003-2015: a struct s<N> whose train and test are (time, 8 channels, code, target)."""
    runs = [
        _guger_run(struct, part, name[1:], options)
        for name in file.fields
        if re.fullmatch(r"s\d+", name)
        for struct in file.structs(name)
        for part in ("train", "test")
        if struct.has(part)
    ]
    return number_through_runs(runs, options)


def _guger_run(struct: Struct, part: str, subject: str, options: ReadOptions) -> Recording:
    rows = struct.array(part, 2, length=11)
    sfreq = options.file_sfreq or 256.0
    raw = make_raw(struct.path, rows[1:9], sfreq, options.volts(), _GUGER_CHANNELS)
    codes = struct.whole("the row of flash codes", rows[9])
    if codes.min() < 0 or codes.max() > 36:
        raise struct.unexpected("its flash codes are not 1 to 12 or 1 to 36")
    starts = edges(codes)
    events = flash_table(
        starts / sfreq, codes[starts], rows[10, starts] == 1, subject=subject, part=part
    )
    order = "single" if codes.max() > 12 else "columns_first"
    codebook = Codebook.from_layout(STANDARD_MATRIX, order)
    return Recording(str(struct.path), raw, events, run=part, codebook=codebook)


def read_matrix(file: Struct, options: ReadOptions) -> list[Recording]:
    """008-2014 and 009-2014: matrix spellers whose y and y_stim have a value for each sample."""
    structs = [struct for struct in file.structs("data") if struct.has("X", "y", "y_stim")]
    runs = number_through_runs([_matrix_run(struct, options) for struct in structs], options)
    if len(runs) > 1:
        for number, run in enumerate(runs, 1):
            run.run = run.events["session"] = str(number)
    elif runs and (events := runs[0].events)["selection"].nunique() == 35:
        events["part"] = np.where(events["selection"] < _CALIBRATION_SYMBOLS, "train", "test")
    return runs


def _matrix_run(struct: Struct, options: ReadOptions) -> Recording:
    signal, sfreq = struct.array("X", 2), options.file_sfreq or 256.0
    raw = make_raw(struct.path, signal.T, sfreq, options.volts(), struct.texts("channels"))
    codes, classes = (struct.integers(name, len(signal)) for name in ("y_stim", "y"))
    starts = edges(codes)
    if not set(codes) <= set(range(13)) or not set(classes[starts]) <= {1, 2}:
        raise struct.unexpected("flashes must have y_stim 1 to 12 and y 1 or 2")
    subject = struct.in_name(r"A(\d+)S?$")
    events = flash_table(starts / sfreq, codes[starts], classes[starts] == 2, subject=subject)
    if struct.has("trial"):
        symbols = np.searchsorted(struct.integers("trial") - 1, starts, side="right")
        if len(starts) and not (np.bincount(symbols) % 12).any():  # whole repetitions
            events["selection"] = symbols

    first = struct.texts("classes_stim")[:1] if struct.has("classes_stim") else []
    named = re.search(r"row|col", "".join(first).lower())
    order = "columns_first" if named and named[0] == "col" else "rows_first"
    notes = (
        [] if named else ["The file does not say whether codes 1-6 are rows; they are taken so."]
    )
    codebook = Codebook.from_layout(STANDARD_MATRIX, order)
    return Recording(str(struct.path), raw, events, codebook=codebook, notes=notes)


def read_rsvp(file: Struct, options: ReadOptions) -> list[Recording]:
    """010-2015: an RSVP speller whose trial, y and y_stim have a value for each stimulus."""
    structs = [
        struct
        for struct in file.structs("data")
        if struct.has("X", "y", "y_stim", "trial", "fs")
        and np.size(struct.fields["y"]) == np.size(struct.fields["trial"])
    ]
    markers = file.structs("bbci_mrk")
    if len(markers) != len(structs):
        markers = [markers[0] if len(markers) == 1 else Struct(file.path, {})] * len(structs)
    runs = [_rsvp_run(*pair, options) for pair in zip(structs, markers, strict=True)]
    for number, run in enumerate(runs, 1) if len(runs) > 1 else ():
        run.run = str(number)
        run.events["part"] = "train" if number == 1 else "test"
    return number_through_runs(runs, options)


def _rsvp_run(struct: Struct, markers: Struct, options: ReadOptions) -> Recording:
    signal, sfreq = struct.array("X", 2), options.file_sfreq or struct.number("fs")
    raw = make_raw(struct.path, signal.T, sfreq, options.volts(), struct.texts("channels"))
    starts = struct.onsets("trial", len(signal))
    classes, codes = (struct.integers(name, len(starts)) for name in ("y", "y_stim"))
    names = struct.texts("classes") if struct.has("classes") else ["target", "nontarget"]
    names = [re.sub(r"[\W_]", "", name).lower() for name in names]
    if "target" not in names or not set(classes) <= {1, 2}:
        raise struct.unexpected("y must be 1 or 2, and classes must name the target")
    is_target = classes == names.index("target") + 1
    if len(starts) and is_target.mean() > 0.5:
        raise struct.unexpected("by its classes, most stimuli would be targets")
    subject = struct.in_name(r"RSVP_VP([a-z]+)$")
    events = flash_table(starts / sfreq, codes, is_target, subject=subject)
    run = Recording(str(struct.path), raw, events)
    if set(codes) != set(range(1, _RSVP_SYMBOLS + 1)):
        events["code"] = UNKNOWN
        run.notes.append("y_stim does not number 30 symbols; describe them with data.codes.")
        return run
    symbols = next((row for row in _symbol_lists(markers) if row != raw.ch_names), None)
    if symbols is None:
        symbols = [f"<{n}>" for n in range(1, _RSVP_SYMBOLS + 1)]
        run.notes.append("Symbols go by number; name them with data.layout, as one row.")
    run.codebook = Codebook.from_layout([symbols], "single")
    for selections in _rsvp_selections(markers, len(starts), options.repetitions):
        attended = set(zip(selections[is_target], codes[is_target], strict=True))
        one_symbol_each = len(attended) == len(set(selections[is_target]))
        if options.repetitions or one_symbol_each:
            events["selection"] = selections
            break
    return run


def _symbol_lists(struct: Struct) -> Iterator[list[str]]:
    """Yield each list of 30 names at any depth, since the name of the field is not published."""
    for name, value in struct.fields.items():
        for inner in struct.structs(name):
            yield from _symbol_lists(inner)
        items = list(value) if isinstance(value, str | list) else np.ravel(value).tolist()
        if len(items) == _RSVP_SYMBOLS and all(isinstance(item, str) for item in items):
            symbols = [item.strip() or " " for item in items]
            if len(set(symbols)) == _RSVP_SYMBOLS:
                yield symbols


def _rsvp_selections(
    markers: Struct, n_stimuli: int, repetitions: int | None
) -> Iterator[np.ndarray]:
    """Yield the ways to number the selections, the best founded first."""
    for event in markers.structs("event") if not repetitions else ():
        if np.shape(trials := event.fields.get("trial_idx", ())) == (n_stimuli,):
            selections = np.cumsum(np.r_[False, np.diff(trials) != 0])
            if not (np.bincount(selections) % _RSVP_SYMBOLS).any():
                yield selections
    # The count of repetitions is reported to be the sixth field, under an unpublished name.
    stated = [
        (not re.search(r"rep|seq|iter", name, re.IGNORECASE), place != 5, int(value))
        for place, (name, value) in enumerate(markers.fields.items())
        if isinstance(value, int | float | np.number) and value in range(1, 101)
    ]
    counts = [count for unnamed, elsewhere, count in sorted(stated) if not (unnamed and elsewhere)]
    others = sorted({count for *_, count in stated if count > 1}, reverse=True)
    for count in [repetitions] if repetitions else [*counts, _RSVP_REPETITIONS, *others]:
        if n_stimuli % (_RSVP_SYMBOLS * count) == 0:
            yield np.arange(n_stimuli) // (_RSVP_SYMBOLS * count)


def read_errp(file: Struct, options: ReadOptions) -> list[Recording]:
    """013-2015: error potentials, in blocks with a GDF-like header. An error is the target."""
    blocks = [block for block in file.structs("run") if block.has("eeg", "header")]
    return [_errp_run(block, str(number), options) for number, block in enumerate(blocks, 1)]


def _errp_run(block: Struct, name: str, options: ReadOptions) -> Recording:
    signal, header = block.array("eeg", 2), block.struct("header")
    sfreq = options.file_sfreq or header.number("SampleRate")
    names = header.texts("Label")
    if len(names) == signal.shape[1] + 1:  # the status channel has a label and no column
        names.pop()
    raw = make_raw(block.path, signal.T, sfreq, options.volts(), names)
    starts = header.struct("EVENT").onsets("POS", len(signal))
    types = header.struct("EVENT").integers("TYP", len(starts))
    events = event_table(
        starts / sfreq,
        marker=marker_names(types),
        label=np.select([np.isin(types, _ERROR), np.isin(types, _CORRECT)], [1, 0], UNKNOWN),
        subject=block.in_name(r"Subject(\d+)_s\d$"),
        session=block.in_name(r"Subject\d+_s(\d)$"),
    )
    return Recording(str(block.path), raw, events, run=name)


def read_n2pc(file: Struct, options: ReadOptions) -> list[Recording]:
    """002-2020: yes (green) or no (red) by covert attention, in trials that are joined here.

    Code 1 shows green on the left and code 2 on the right. A stimulus is a target when the
    attended colour is on the left.
    """
    if not file.has("bciexp"):
        return []
    struct = file.struct("bciexp")
    data, stim = struct.array("data", 3), struct.array("stim", 3, length=2)
    eog = [struct.array(name, 2) for name in ("heog", "veog")]
    _, n_times, n_trials = data.shape
    answers = [answer.lower() for answer in struct.texts("intention")]
    if any(shape != data.shape[1:] for shape in (stim.shape[1:], eog[0].shape, eog[1].shape)):
        raise struct.unexpected("data, stim, heog and veog differ in samples or trials")
    if len(answers) != n_trials or not set(answers) <= set(n2pc.CODEBOOK.symbols):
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
        subject=file.in_name(r"P(\d+)$"),
    )
    gaps = (np.arange(1, n_trials) * n_times / sfreq).tolist()
    return [Recording(str(file.path), raw, events, codebook=n2pc.CODEBOOK, gaps=gaps)]
