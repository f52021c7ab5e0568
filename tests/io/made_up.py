"""Small files in each format, with a known signal and known events."""

import struct

import mne
import numpy as np
from scipy.io import savemat

SFREQ = 250.0
NAMES = ["Fz", "Cz", "Pz"]
SAMPLES = np.arange(100, 900, 100)
MARKERS = ["1", "1", "2", "1", "2", "1", "1", "2"]


def microvolts(n_channels=3, n_samples=1000):
    return np.random.default_rng(0).normal(0, 20, (n_channels, n_samples)).round(2)


def trigger(values=MARKERS):
    channel = np.zeros(1000)
    channel[SAMPLES] = [int(value) for value in values]
    return channel


def raw(onsets=SAMPLES / SFREQ, markers=MARKERS, n_samples=1000):
    info = mne.create_info(NAMES, SFREQ, "eeg")
    signal = mne.io.RawArray(microvolts(3, n_samples) * 1e-6, info, verbose="error")
    return signal.set_annotations(mne.Annotations(onsets, 0, markers))


def write_fif(path):
    raw().save(path, verbose="error")
    return path


def table_rows():
    rows = [["time", *NAMES, "marker"]]
    for index, (values, marker) in enumerate(zip(microvolts().T, trigger(), strict=True)):
        rows.append([f"{index / SFREQ:.3f}", *(f"{v:.2f}" for v in values), f"{marker:.0f}"])
    return rows


def as_text(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


def write_table(path, rows=None):
    path.write_text(as_text(rows or table_rows()), encoding="utf-8")
    return path


def flashes(attended, n_rows, n_columns, repetitions=2):
    """Return samples, codes (rows first) and target flags, with a pause after each symbol."""
    rng = np.random.default_rng(1)
    n_codes = n_rows + n_columns
    samples, codes, targets = [], [], []
    for symbol in attended:
        order = np.concatenate([rng.permutation(n_codes) + 1 for _ in range(repetitions)])
        samples += list((samples[-1] if samples else 0) + 100 + 10 * np.arange(len(order)))
        codes += list(order)
        targets += list(np.isin(order, [symbol // n_columns + 1, n_rows + symbol % n_columns + 1]))
    return np.array(samples), np.array(codes), np.array(targets)


def held(samples, values, n_samples):
    channel = np.zeros(n_samples, dtype=int)
    for lag in range(4):
        channel[samples + lag] = values
    return channel


def write_bci2000(path, data_format="int16", labelled=True):
    """A 2 x 3 speller that spells "%A"; stored numbers are 10 + microvolts / 0.01."""
    samples, codes, targets = flashes([5, 0], 2, 3)
    states = (held(samples, codes, 500) << 3) | (held(samples, targets & labelled, 500) << 19) | 5
    lines = [
        "[ State Vector Definition ]",
        "Running 3 0 0 0",
        "StimulusCode 16 0 0 3",
        "StimulusType 1 0 2 3",
        "[ Parameter Definition ]",
        "Source int SamplingRate= 250Hz 256Hz 1 % // sample rate",
        "Source list ChannelNames= 3 Fz left%20EOG Pz // names",
        "Source floatlist SourceChOffset= 3 10 10 10 0 % %",
        "Source floatlist SourceChGain= 3 0.01 0.01muV 1e-5mV 1 % %",
        "App matrix TargetDefinitions= 6 { Display Enter } A A B B C C D D Del x %% %% // grid",
        "App intlist NumMatrixRows= 1 2 6 1 %",
        "App int NumMatrixColumns= 3 6 1 %",
    ]
    first = "BCI2000V= 1.1 HeaderLen= {:6} SourceCh= 3 StatevectorLen= 3 DataFormat= " + data_format
    rest = "\r\n" + "\r\n".join(lines) + "\r\n\r\n"
    header = first.format(len(first.format(0) + rest)) + rest
    stored = np.rint(10 + microvolts(3, 500).T * 100).astype(data_format)
    frames = (
        row.tobytes() + int(s).to_bytes(3, "little") for row, s in zip(stored, states, strict=True)
    )
    path.write_bytes(header.encode() + b"".join(frames))
    return path


def write_npz(path, **changes):
    arrays = {
        "X": microvolts(12, 20).reshape(4, 3, 20),
        "y": [0, 1, 0, 0],
        "sfreq": 100,
        "tmin": -0.05,
        "ch_names": NAMES,
        "unit": "uV",
    }
    np.savez(path, **{key: value for key, value in (arrays | changes).items() if value is not None})
    return path


def write_gdf(path):
    """GDF 1.25 with one-second records of 16-bit samples and an event table."""
    fixed = b"GDF 1.25" + b"X X".ljust(80) + b" " * 80 + b"2020010112000000"
    fixed += struct.pack("<q", 256 * 4) + bytes(44) + struct.pack("<q3I", 4, 1, 1, 3)
    fields = [b"".join(name.encode().ljust(16) for name in NAMES), b" " * 240, b"uV      " * 3]
    for kind, value in (("d", -300), ("d", 300), ("q", -30000), ("q", 30000)):
        fields.append(struct.pack(f"<{kind}", value) * 3)
    fields += [b" " * 240, struct.pack("<I", 250) * 3, struct.pack("<I", 3) * 3, bytes(96)]
    records = np.rint(microvolts() * 100).astype("<i2").reshape(3, 4, 250).transpose(1, 0, 2)
    events = b"\x01\xfa\0\0" + struct.pack("<I", len(SAMPLES))
    events += (SAMPLES + 1).astype("<u4").tobytes() + np.array(MARKERS).astype("<u2").tobytes()
    path.write_bytes(fixed + b"".join(fields) + records.tobytes() + events)
    return path


def write_cnt(path, width=2, stated=0, step=0.01, drift=0, table_type=2, patient=b"", names=NAMES):
    """Neuroscan's continuous format; a stored unit is `step` microvolts."""
    start, frame = 900 + 75 * 3, 3 * width
    header = bytearray(b"Version 3.0".ljust(start, b"\0"))
    header[121 : 121 + len(patient)] = patient
    struct.pack_into("<H4xH", header, 370, 3, int(SFREQ))
    struct.pack_into("<i", header, 864, stated)
    struct.pack_into("<i", header, 886, start + 1000 * frame)
    for at, name in zip(range(900, start, 75), names, strict=True):
        struct.pack_into("<10s49xf8xf", header, at, name.encode("cp1252"), 204.8, step)
    signal = np.rint((microvolts() + drift * np.arange(1000)) / step).T.astype(f"<i{width}")
    places = SAMPLES + 1 if table_type == 3 else start + (SAMPLES + 1) * frame
    events = b"".join(
        struct.pack("<HBBi", int(marker), 0, 0, place).ljust(8 if table_type == 1 else 19, b"\0")
        for marker, place in zip(MARKERS, places, strict=True)
    )
    table = struct.pack("<Bii", table_type, len(events), 0) + events
    path.write_bytes(header + signal.tobytes() + table)
    return path


def xdf_stream(number, name, kind, rate, form, count, desc, times, values, offset=0):
    def chunk(tag, content):
        body = struct.pack("<HI", tag, number) + content
        return b"\x04" + struct.pack("<I", len(body)) + body

    header = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{count}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format>"
        f"<desc>{desc}</desc></info>"
    )
    samples = (b"\x08" + struct.pack("<d", t) + v for t, v in zip(times, values, strict=True))
    return (
        chunk(2, header.encode())
        + chunk(3, b"\x04" + struct.pack("<I", len(times)) + b"".join(samples))
        + b"".join(chunk(4, struct.pack("<dd", t, offset)) for t in times[[0, -1]])
        + chunk(6, b"<info><sample_count>0</sample_count></info>")
    )


def write_xdf(path, signals=("amp",), lost=slice(0, 0)):
    """The markers come from a computer whose clock is 50 s behind the amplifier's."""
    texts = [b"\x01\x01" + marker.encode() for marker in MARKERS]
    content = b"XDF:" + xdf_stream(
        1, "cues", "Markers", 0, "string", 1, "", 50 + SAMPLES / SFREQ, texts, 50
    )
    channels = "".join(
        f"<channel><label>{n}</label><unit>millivolts</unit></channel>" for n in NAMES
    )
    times = np.delete(100 + np.arange(1000) / SFREQ, lost)
    values = [row.tobytes() for row in np.delete(microvolts().T / 1000, lost, axis=0)]
    for number, name in enumerate(signals, 2):
        desc = f"<channels>{channels}</channels>"
        content += xdf_stream(number, name, "EEG", SFREQ, "double64", 3, desc, times, values, 0)
    path.write_bytes(content)
    return path


def cell(*items):
    array = np.empty(len(items), dtype=object)
    array[:] = items
    return array


def write_guger(path, single=False):
    """Spells "AH" and then "B", with columns first."""

    def run(attended):
        samples, codes, targets = flashes([6 * (s % 6) + s // 6 for s in attended], 6, 6)
        if single:
            samples, codes, _ = flashes(attended, 18, 18)
            targets = codes == np.repeat(attended, 72) + 1
        n = samples[-1] + 100
        marks = [held(samples, codes, n), held(samples, targets, n)]
        return np.vstack([np.arange(n) / 256, microvolts(8, n), *marks])

    savemat(path, {path.stem: {"train": run([0, 7]), "test": run([1])}})
    return path


def write_matrix(path, runs=((0, 7),), first="Row1"):
    def run(attended):
        samples, codes, targets = flashes(attended, 6, 6, repetitions=1)
        n = samples[-1] + 100
        return {
            "X": microvolts(3, n).T,
            "y": held(samples, targets + 1, n),
            "y_stim": held(samples, codes, n),
            "trial": samples[::12] + 1,
            "channels": cell(*NAMES),
            "classes_stim": cell(first, "other"),
        }

    savemat(path, {"data": cell(*map(run, runs)) if len(runs) > 1 else run(runs[0])})
    return path


def write_rsvp(path, classes=("Target", "NonTarget"), target=1, repetitions=10, bbci_mrk=None):
    """Two runs; the third and then the fifth of 30 symbols is attended in each."""
    rng = np.random.default_rng(0)
    codes = np.concatenate([rng.permutation(30) + 1 for _ in range(2 * repetitions)])
    run = {
        "X": microvolts(3, 1500).T,
        "fs": 200,
        "trial": 11 + 2 * np.arange(len(codes)),
        "y": np.where(codes == np.repeat([3, 5], 30 * repetitions), target, 3 - target),
        "y_stim": codes,
        "channels": cell(*NAMES),
        "classes": cell(*classes),
    }
    savemat(
        path, {"data": cell(run, run)} | ({"bbci_mrk": cell(*[bbci_mrk] * 2)} if bbci_mrk else {})
    )
    return path


def write_errp(path):
    events = {"POS": [101, 201, 301, 401, 451], "TYP": [5, 6, 10, 9, 32]}
    header = {"SampleRate": 512, "Label": cell(*NAMES, "Status"), "EVENT": events}
    block = {"eeg": microvolts(3, 600).T, "header": header}
    savemat(path, {"run": cell(block, block)})
    return path


def write_n2pc(path):
    """Two trials, yes and no; green is left, right, left in both."""
    stim = np.zeros((2, 100, 2))
    stim[0, 10:15] = stim[1, 40:45] = stim[0, 70:75] = 1
    signal = microvolts(5, 200).reshape(5, 2, 100).transpose(0, 2, 1)
    fields = {"data": signal[:3], "heog": signal[3], "veog": signal[4], "stim": stim, "srate": 250}
    names = {"label": cell("PO7", "PO8", "LMAST"), "intention": cell("yes", "no")}
    savemat(path, {"bciexp": fields | names})
    return path


def write_competition_iii(path, attended=(7, 35), labelled=True, text="H_"):
    """Each symbol's stretch opens with a flash, as in the published files."""
    stretches = [flashes([6 * (s % 6) + s // 6], 6, 6) for s in attended]
    codes, types = (
        np.array([held(part[0] - 100, part[which], 300) for part in stretches], dtype=np.float32)
        for which in (1, 2)
    )
    signal = microvolts(3, 300 * len(attended)).T.reshape(-1, 300, 3)
    fields = {"Signal": signal, "StimulusCode": codes, "Flashing": np.float32(codes > 0)}
    fields |= {"StimulusType": types} if labelled else {}
    savemat(path, fields | ({"TargetChar": text} if text else {}))
    return path


def write_gtec(path):
    labels = [1 if marker == "2" else -1 for marker in MARKERS]
    savemat(path, {"fs": np.uint8(250), "y": microvolts().T, "trig": trigger(labels)})
    return path


def spelled(recording):
    groups = [group for _, group in recording.events.groupby("selection")]
    found = [recording.codebook.attended(g["code"], g["label"].to_numpy()) for g in groups]
    return "".join(recording.codebook.symbols[index] for index in found)
