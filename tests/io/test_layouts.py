"""Which columns of a table are EEG, time and markers, in vendors' layouts and in unknown ones."""

import mne
import numpy as np
import pandas as pd
import pytest

from stacnn.io import ReadOptions, from_mne, read
from stacnn.utils.errors import StacnnError
from tests.io.made_up import MARKERS, SAMPLES, SFREQ, microvolts, trigger

ROW = np.arange(1000)
UNIX = 1.7e9 + ROW / SFREQ
ZERO, MARKER = np.zeros(1000), trigger()
RANDOM = np.random.default_rng(1)
ACCELEROMETER = [*RANDOM.normal([0, 0, 1], 0.01, (1000, 3)).T]
GYROSCOPE = [*RANDOM.normal(0, 2, (3, 1000))]
BATTERY = 90.0 - ROW // 400
BUTTON = 1.0 * (ROW % 300 > 280)
QUALITY = np.repeat([0, 4, 4, 2, 1, 0, 2, 4], 125)
POWER = np.repeat(RANDOM.uniform(1, 30, 40), 25)
TIME_OF_DAY = pd.to_datetime(UNIX + 6398, unit="s").strftime("%H:%M:%S.%f")  # passes midnight


def eeg(count):
    return [*microvolts(count)]


def load(tmp_path, columns, above="", kept=ROW, spoil=lambda content: content, **options):
    """A list of columns is written without a header."""
    named = isinstance(columns, dict)
    frame = pd.DataFrame(columns if named else dict(enumerate(columns))).iloc[kept]
    text = above + frame.to_csv(index=False, header=named, lineterminator="\n")
    (tmp_path / "a.csv").write_bytes(spoil(text.encode()))
    return read(tmp_path / "a.csv", ReadOptions(**options))[0]


def check(recording, n_eeg, markers=MARKERS):
    assert (recording.signal.info["sfreq"], recording.gaps) == (SFREQ, [])
    np.testing.assert_allclose(recording.signal.get_data("eeg") * 1e6, eeg(n_eeg), atol=1e-6)
    assert recording.events["marker"].tolist() == markers
    if markers:
        np.testing.assert_allclose(recording.events["onset"] * SFREQ, SAMPLES, atol=0.01)


def brainflow(n_eeg, others, counter=ROW % 256):
    return [counter, *eeg(n_eeg), *others, UNIX, MARKER]


CYTON = [*ACCELEROMETER, ZERO + 192, BUTTON, *[ZERO] * 5, 400 + 9 * GYROSCOPE[0], ZERO, ZERO]
UNICORN = [*eeg(8), *ACCELEROMETER, *GYROSCOPE, BATTERY, ROW + 1, ZERO + 1]
NANOVOLTS = [np.rint(1000 * channel) for channel in eeg(20)]
MILLIS = np.rint(UNIX * 1000)
BARE = {
    "Cyton": (brainflow(8, CYTON), 8, MARKERS),
    "Daisy": (brainflow(16, CYTON, 2 * ROW % 256), 16, MARKERS),
    "Ganglion": (brainflow(4, ACCELEROMETER + [ZERO] * 5, 101 + ROW // 2 % 100), 4, MARKERS),
    "Muse": (brainflow(4, [10 * GYROSCOPE[0]], ROW // 12), 4, MARKERS),
    "BrainBit": (brainflow(4, [*[POWER] * 4, BATTERY]), 4, MARKERS),
    "Crown": (brainflow(8, [ZERO]), 8, MARKERS),
    "Unicorn through BrainFlow": ([*UNICORN, UNIX, MARKER], 8, MARKERS),
    "Unicorn": (UNICORN, 8, []),
    "Unicorn with triggers": ([*UNICORN, MARKER], 8, MARKERS),
    "OpenBCI 3": ([ROW % 256, *eeg(8), *ACCELEROMETER, TIME_OF_DAY], 8, []),
    "OpenBCI 4": ([ROW % 201, *eeg(4), *GYROSCOPE, TIME_OF_DAY, MILLIS], 4, []),
    "OpenBCI with triggers": ([ROW % 256, *eeg(8), MARKER, ZERO, ZERO, MILLIS], 8, MARKERS),
    "Enobio 8": ([*NANOVOLTS[:8], MARKER, MILLIS], 8, MARKERS),
    "Enobio 20": ([*NANOVOLTS, *(9810 * a for a in ACCELEROMETER), MARKER, MILLIS], 20, MARKERS),
    "motion first": ([UNIX, *ACCELEROMETER, *eeg(4), MARKER], 4, MARKERS),
    "motion last": ([UNIX, *eeg(5), *ACCELEROMETER, *GYROSCOPE, MARKER], 5, MARKERS),
    "as wide as Enobio's, in microvolts": ([*eeg(8), MARKER, MILLIS], 8, MARKERS),
    "as wide as Ganglion's, all EEG": (brainflow(12, []), 12, MARKERS),
    "unknown": ([BATTERY, *eeg(3), UNIX, *ACCELEROMETER, POWER, MARKER, QUALITY, ROW], 3, MARKERS),
}


@pytest.mark.parametrize("layout", BARE)
def test_a_table_without_a_header(tmp_path, layout):
    columns, n_eeg, markers = BARE[layout]
    recording = load(tmp_path, columns)
    check(recording, n_eeg, markers)
    assert "left out" in " ".join(recording.notes)


def named(names, columns):
    return dict(zip(names.split(","), columns, strict=True))


def every(step, values):
    return np.where(ROW % step == 0, values, np.nan)


SPARSE_MARKER = np.where(MARKER > 0, MARKER, np.nan)
NAMED = {
    "Emotiv": named(
        "Timestamp,OriginalTimestamp,EEG.Counter,EEG.Interpolated,EEG.AF3,EEG.Pz,EEG.AF4,EEG.RawCq,"
        "EEG.FwClockTime,MarkerIndex,MarkerType,MarkerValueInt,CQ.AF3,FE.Action,MC.ActionPower",
        [
            *(UNIX, UNIX + GYROSCOPE[0] / 200, ROW % 250, ZERO, *eeg(3), *GYROSCOPE[:2]),
            *(SPARSE_MARKER + ROW, SPARSE_MARKER * 0 + 1, SPARSE_MARKER, QUALITY),
            *(["neutral"] * 1000, every(8, POWER)),
        ],
    ),
    "Mind Monitor": named(
        "TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_TP10,Optics1,Novelty,HSI_TP9,Elements",
        [pd.to_datetime(UNIX, unit="s"), POWER, *eeg(3), *GYROSCOPE[:2], QUALITY, SPARSE_MARKER],
    ),
    "unknown": named(
        "Uhr,Nr,left,middle,right,Lage,Akku,Band,Kontakt,Puls,Reiz",
        [
            UNIX,
            ROW % 100,
            *eeg(3),
            ACCELEROMETER[0],
            BATTERY,
            POWER,
            ROW**2 % 5,
            every(9, ROW),
            MARKER,
        ],
    ),
}


@pytest.mark.parametrize("spell", [str, str.upper, lambda name: name.replace("_", " ")])
@pytest.mark.parametrize("layout", NAMED)
def test_a_table_with_a_header(tmp_path, layout, spell):
    check(load(tmp_path, {spell(name): cells for name, cells in NAMED[layout].items()}), 3)


def test_numbered_columns_say_nothing_about_what_they_hold(tmp_path):
    columns = BARE["Cyton"][0]
    check(load(tmp_path, dict(enumerate(columns))), 8)
    check(load(tmp_path, {"": ROW} | dict(enumerate(columns))), 8)
    columns = [ROW % 256, *eeg(3), *ACCELEROMETER, UNIX, MARKER]
    check(load(tmp_path, {f"ch{number}": cells for number, cells in enumerate(columns)}), 3)


def test_a_board_with_most_inputs_switched_off(tmp_path):
    recording = load(tmp_path, [ROW % 256, *eeg(3), *[ZERO] * 5, *CYTON, UNIX, MARKER])
    assert recording.signal.get_channel_types() == ["eeg"] * 8 + ["misc"] * 13


@pytest.mark.parametrize(
    ("form", "day"),
    [
        ("%d.%m.%Y %H:%M:%S.%f", "2024-02-01"),
        ("%Y/%m/%d %H:%M:%S.%f", "2024-02-01"),
        ("%d %b %Y %H:%M:%S.%f", "2024-02-01"),
        ("%m/%d/%Y %I:%M:%S.%f %p", ""),
    ],
)
def test_dates_in_local_forms_across_midnight(tmp_path, form, day):
    times = pd.Timestamp("2024-02-01 23:59:58") + pd.to_timedelta(4 * ROW, unit="ms")
    recording = load(tmp_path, PLAIN | {"time": times.strftime(form), "marker": MARKER})
    check(recording, 3)
    assert set(recording.events["session"]) == {day}


@pytest.mark.parametrize("first", [{"time": TIME_OF_DAY}, {"n": ROW % 256}])
def test_a_row_of_totals_is_no_sample(tmp_path, first):
    columns = first | named("Fz,Cz", eeg(2))
    with pytest.raises(StacnnError, match="line 1002: 'Total'"):
        load(tmp_path, columns, spoil=lambda text: text + b"Total,1,2\n", file_sfreq=SFREQ)


def test_what_was_left_out_is_said_with_the_reason(tmp_path):
    notes = " ".join(load(tmp_path, NAMED["unknown"]).notes)
    for said in ("'Nr' (a counter)", "'Lage' (far weaker", "'Band' (seldom", "'Reiz' behaves like"):
        assert said in notes


def test_unicorn_has_its_rate_and_its_counter_shows_losses(tmp_path):
    names = (
        ",".join(f"EEG {n}" for n in range(1, 9)) + ",a,b,c,d,e,f,g,Counter,Validation Indicator"
    )
    recording = load(tmp_path, named(names, UNICORN), kept=np.r_[:500, 510:1000])
    assert recording.signal.get_channel_types().count("eeg") == 8
    assert (recording.signal.info["sfreq"], recording.gaps) == (250, [2])


def test_a_vendors_channels_are_known_in_any_format():
    names = ["TIME_STAMP_s", "OR_TIME_STAMP_ms", "COUNTER", "INTERPOLATED", "AF3", "T7", "RAW_CQ"]
    names += ["FwBufferSize", "EQ_AF3", "MarkerType", "MarkerValueInt"]
    data = np.vstack([microvolts(10) * 1e-6, MARKER])
    recording = from_mne(mne.io.RawArray(data, mne.create_info(names, SFREQ, "eeg"), verbose=False))
    assert recording.signal.copy().pick("eeg").ch_names == ["AF3", "T7"]
    assert recording.events["marker"].tolist() == MARKERS


def test_mind_monitor_at_one_row_a_second(tmp_path):
    slow = NAMED["Mind Monitor"] | {"TimeStamp": pd.to_datetime(1.7e9 + ROW, unit="s")}
    with pytest.raises(StacnnError, match="interval to Constant"):
        load(tmp_path, slow)


PLAIN = named("time,Fz,Cz,Pz", [UNIX, *eeg(3)])


@pytest.mark.parametrize(
    "columns",
    [
        PLAIN | {"Digital 1": BUTTON * (1 + ROW // 500)},
        PLAIN | {"Taste": BUTTON},
        PLAIN | {"Kontakt": QUALITY},
        PLAIN | {"Status": ZERO + 192},
        [UNIX, *eeg(3), QUALITY, BUTTON],
    ],
    ids=["digital input", "button", "contact quality", "constant status", "no header"],
)
def test_no_other_column_stands_in_for_missing_markers(tmp_path, columns):
    check(load(tmp_path, columns), 3, [])


@pytest.mark.parametrize("byte", [b"\x81", b"\xff", b"\x00"])
@pytest.mark.parametrize(
    ("columns", "n_eeg", "old", "new"),
    [
        (BARE["Cyton"][0], 8, b",2.0\n", b",2.0%b\n"),
        (BARE["Cyton"][0], 8, b",0.0\n", b",%b0.0\n"),
        (PLAIN | {"marker": SPARSE_MARKER, "Taste": BUTTON}, 3, b",,", b",%b,"),
        (PLAIN | {"marker": MARKER, "Taste": BUTTON}, 3, b"marker", b"mar%bker"),
    ],
    ids=["in a marker", "in a zero", "in an empty cell", "in the header"],
)
def test_a_stray_byte_changes_no_marker(tmp_path, columns, n_eeg, old, new, byte):
    check(load(tmp_path, columns, spoil=lambda text: text.replace(old, new % byte, 1)), n_eeg)


@pytest.mark.parametrize(
    ("page", "rare", "common"),
    [
        ("cp1251", "цель", "фон"),
        ("cp1250", "cíl", "běžný"),
        ("gbk", "目标", "标准"),
        ("shift_jis", "標的", "標準"),
        ("cp1253", "στόχος", "άλλο"),
    ],
)
def test_the_markers_asked_for_tell_the_code_page(tmp_path, page, rare, common):
    columns = PLAIN | {"marker": np.array(["", common, rare])[MARKER.astype(int)]}

    def saved(content):
        return content.decode().encode(page)

    assert "data.encoding" in load(tmp_path, columns, spoil=saved).notes[0]
    recording = load(tmp_path, columns, spoil=saved, target=rare, nontarget=common)
    check(recording, 3, [rare if marker == "2" else common for marker in MARKERS])


@pytest.mark.parametrize("slip", ["Common", "common.", "com\ufffdon", "common\0", "\x1b[32mcommon"])
def test_a_marker_that_is_spoilt_once_is_mended_or_pointed_out(tmp_path, slip):
    columns = PLAIN | {"marker": np.array(["", "common", "rare"])[MARKER.astype(int)]}
    recording = load(
        tmp_path, columns, spoil=lambda text: text.replace(b"common", slip.encode(), 1)
    )
    mended = recording.events["marker"][0] == "common"
    assert mended == (not slip.isprintable())
    assert any("line 102" in note and "'common'" in note for note in recording.notes) != mended
