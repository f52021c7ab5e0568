import numpy as np
import pytest

from stacnn.io import ReadOptions, check_event_tables, read
from stacnn.utils.errors import StacnnError
from tests.io.made_up import (
    MARKERS,
    SAMPLES,
    SFREQ,
    as_text,
    microvolts,
    table_rows,
    write_table,
)

ROWS = table_rows()
HEADER, BODY = ROWS[0], ROWS[1:]
CLEAN = as_text(ROWS)


def timed(header, spell):
    return as_text([[header, *HEADER[1:]], *([spell(i), *row[1:]] for i, row in enumerate(BODY))])


def without_zeros(row):
    return row[:-1] if row[-1] == "0" else row


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page and units": CLEAN.replace("Fz", "Fz (µV)").encode("cp1252"),
    "decimal commas": as_text(ROWS, ";").replace(".", ","),
    "spaces and decimal commas": as_text(ROWS, "  ").replace(".", ","),
    "quoted decimal commas": as_text([[f'"{c}"' for c in row] for row in ROWS]).replace(".", ","),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "title and comments": "sep=,\nOddball, 3 May 2024,,,\n# by the lab\n\n" + CLEAN + "# end\n",
    "commented header": "# " + CLEAN,
    "row of units": as_text([HEADER, ["s", "uV", "uV", "uV", ""], *BODY]),
    "empty rows": CLEAN.replace(",2\n", ",2\n\n,,,,\n"),
    "empty marker cells": CLEAN.replace(",0\n", ",\n"),
    "markers as floats": as_text([HEADER, *([*row[:-1], row[-1] + ".0"] for row in BODY)]),
    "marker without a header": CLEAN.replace(",marker", ""),
    "marker that starts late": as_text([HEADER[:-1], *map(without_zeros, BODY[:500]), *BODY[500:]]),
    "marker with any name": CLEAN.replace("marker", "Reiz"),
    "markers on their own rows": as_text(
        [HEADER]
        + [
            r
            for row in BODY
            for r in ([*row[:-1], ""], [row[0], "", "", "", row[-1]])
            if r[-1] != "0"
        ]
    ),
    "capitals": CLEAN.upper(),
    "no header": as_text(BODY),
    "index column": as_text([["", *HEADER], *([str(i), *row] for i, row in enumerate(BODY))]),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "repeated header": as_text([HEADER, *BODY[:50], HEADER, *BODY[50:]]),
    "milliseconds": timed("time", lambda i: str(4 * i)),
    "Unix milliseconds": timed("Timestamp", lambda i: str(1700000000000 + 4 * i)),
    "dates": timed("TimeStamp", lambda i: f"2024-05-03 10:00:{i / SFREQ:06.3f}"),
    "times of day": timed("time", lambda i: f"10:00:{i / SFREQ:06.3f}"),
    "bursts": "% Sample Rate = 250 Hz\n" + timed("time", lambda i: f"{(i // 12) * 0.048:.3f}"),
    "first time missing": CLEAN.replace("\n0.000,", "\n,"),
}


def load(tmp_path, content, **options):
    path = tmp_path / "a.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read(path, ReadOptions(**options))[0]


def check_events(recording, samples=SAMPLES):
    assert recording.events["marker"].tolist() == MARKERS
    np.testing.assert_allclose(recording.events["onset"] * SFREQ, samples, atol=1e-3)


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, way):
    recording = load(tmp_path, SAVED[way])
    names = ["1", "2", "3"] if way == "no header" else ["fz", "cz", "pz"]
    assert [name.lower() for name in recording.signal.ch_names] == names
    assert (recording.signal.info["sfreq"], recording.gaps) == (SFREQ, [])
    np.testing.assert_allclose(recording.signal.get_data() * 1e6, microvolts())
    check_events(recording)


@pytest.mark.parametrize(
    ("content", "named", "settled"),
    [
        (as_text(row[1:] for row in ROWS), "data.file_sfreq", {"file_sfreq": 250}),
        (timed("time", str), "data.time_unit", {"file_sfreq": 250}),
        (
            as_text([[*HEADER, "event"], *([*r, r[-1] + "0"] for r in BODY)]),
            "data.marker_column",
            {"marker_column": "Marker"},
        ),
    ],
    ids=["no clock", "counter or milliseconds", "two marker columns"],
)
def test_an_ambiguous_table_names_the_option_that_settles_it(tmp_path, content, named, settled):
    with pytest.raises(StacnnError, match=named):
        load(tmp_path, content)
    check_events(load(tmp_path, content, **settled))


@pytest.mark.parametrize(("line", "column"), [(2, 0), (2, 2), (700, 1)])
def test_a_bad_cell_is_named_by_its_line(tmp_path, line, column):
    rows = table_rows()
    rows[line - 1][column] = "#DIV/0!"
    with pytest.raises(StacnnError, match=f"line {line}: '#DIV/0!' in column '{HEADER[column]}'"):
        load(tmp_path, as_text(rows))


def test_lost_samples_are_gaps_and_leave_the_rate_alone(tmp_path):
    recording = load(tmp_path, as_text([HEADER, *BODY[:420], *BODY[470:650], *BODY[651:]]))
    assert recording.signal.info["sfreq"] == SFREQ
    np.testing.assert_allclose(np.array(recording.gaps) * SFREQ, [420, 600])
    assert "0.204 s" in recording.notes[0]
    check_events(recording, [100, 200, 300, 400, 450, 550, 649, 749])


def test_a_cut_last_line_is_left_out(tmp_path):
    recording = load(tmp_path, CLEAN[:-12])
    assert recording.signal.n_times == 999
    assert "truncated" in recording.notes[0]


def test_a_code_page_is_a_stated_guess_until_it_is_given(tmp_path):
    content = CLEAN.replace(",2\n", ",цель\n").encode("cp1251")
    assert "data.encoding" in load(tmp_path, content).notes[0]
    assert "цель" in set(load(tmp_path, content, encoding="cp1251").events["marker"])


def test_other_sensors_are_never_eeg(tmp_path):
    kinds = {"Right AUX": "misc", "Accel X": "misc", "hEOG": "eog", "EKG": "ecg", "EMG1": "emg"}
    kinds |= {"EXG1": "misc", "Battery": "misc", "T7": "eeg", "A1": "eeg"}
    rows = [[*HEADER, *kinds], *(row + row[1:2] * len(kinds) for row in BODY)]
    assert load(tmp_path, as_text(rows)).signal.get_channel_types()[3:] == list(kinds.values())


def events_text(header, spell, delimiter=","):
    rows = ([spell(sample), marker] for sample, marker in zip(SAMPLES, MARKERS, strict=True))
    return as_text([header, *rows] if header else rows, delimiter)


EVENTS = {
    "seconds": events_text(["onset", "trial_type"], lambda s: f"{s / SFREQ}", "\t"),
    "decimal commas": "Run 1\n"
    + events_text(["Time", "Code"], lambda s: f"{s / SFREQ}".replace(".", ","), ";"),
    "samples": events_text(["sample", "value"], str),
    "named milliseconds": events_text(["Onset (ms)", "Stimulus"], lambda s: str(4 * s)),
    "unnamed milliseconds": events_text(["time", "marker"], lambda s: str(4 * s)),
    "the recording's clock": events_text(["timestamp", "marker"], lambda s: f"{5000 + s / SFREQ}"),
    "no header": events_text(None, lambda s: f"{s / SFREQ}"),
    "MNE's": events_text(None, lambda s: f"  {s}   0", "   "),
    "several files": "file,onset,marker\nb.csv,1,9\n"
    + events_text(None, lambda s: f"a.csv,{s / SFREQ}"),
}


@pytest.mark.parametrize("way", EVENTS)
def test_events_from_a_table_of_their_own(tmp_path, way):
    (tmp_path / "a_events.txt").write_text(EVENTS[way], encoding="utf-16")
    signal = timed("time", lambda i: f"{5000 + i / SFREQ:.3f}").replace(",2\n", ",7\n")
    check_events(load(tmp_path, signal, events="*_events.txt"))


def test_a_line_break_in_the_first_events_cell_loses_no_event(tmp_path):
    (tmp_path / "e.csv").write_text('onset,marker,size\n0.4,"rare\none",1.5\n0.8,a,2\n1.2,a,3\n')
    (recording,) = read(write_table(tmp_path / "a.csv"), ReadOptions(events=tmp_path / "e.csv"))
    assert recording.events["marker"].tolist() == ["rare one", "a", "a"]


def test_event_onsets_that_fit_two_units_or_none(tmp_path):
    table = tmp_path / "events.csv"
    table.write_text(events_text(["latency", "type"], str))
    with pytest.raises(StacnnError, match=r"milliseconds or samples.*data\.event_unit"):
        load(tmp_path, CLEAN, events=table)
    check_events(load(tmp_path, CLEAN, events=table, event_unit="samples"))
    table.write_text(events_text(["onset", "type"], lambda s: str(1e9 + s)))
    with pytest.raises(StacnnError, match="do not fit"):
        load(tmp_path, CLEAN, events=table)


def test_event_tables_carry_labels_codes_and_metadata(tmp_path):
    (tmp_path / "e.csv").write_text(
        "onset,code,is_target,size,score\n2,3,no,0.5,1\n1,4,YES,1.5,2\n"
    )
    events = load(tmp_path, CLEAN, events="e.csv").events
    columns = ["marker", "label", "size", "file_score"]
    assert events[columns].to_numpy().tolist() == [["4", 1, 1.5, 2], ["3", 0, 0.5, 1]]


def test_one_recordings_events_never_serve_another(tmp_path):
    files = [write_table(tmp_path / name) for name in ("a.csv", "b.csv")]
    (tmp_path / "e.csv").write_text(EVENTS["seconds"])
    options = ReadOptions(events="e.csv")
    with pytest.raises(StacnnError, match="for 2 recordings"):
        check_event_tables(files, options)
    assert options.for_other_files().events is None
    with pytest.raises(StacnnError, match=r"no table a_e\.csv"):
        read(files[0], ReadOptions(events="*_e.csv").for_other_files())
