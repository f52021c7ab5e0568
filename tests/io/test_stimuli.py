import dataclasses
import json

import mne
import numpy as np
import pytest
import yaml

from stacnn.io import ReadOptions, from_mne, read, select_events
from stacnn.utils.config import CONF_DIR
from stacnn.utils.errors import StacnnError
from tests.io import made_up
from tests.io.made_up import SFREQ, spelled


def select(markers, onsets=None, need_labels=True, **options):
    onsets = 0.1 + 0.1 * np.arange(len(markers)) if onsets is None else onsets
    recording = from_mne(made_up.raw(onsets, [str(marker) for marker in markers], 3000))
    return select_events(recording, ReadOptions(**options), need_labels)


@pytest.mark.parametrize(
    ("markers", "target", "nontarget", "labels"),
    [
        (["2", "1", "12", "99"], 2.0, [1, "12"], [1, 0, 0]),
        (["Stimulus/S  2", "Stimulus/S  1", "Response/R  2"], 2, "s1", [1, 0]),
        (["Non-Target", "Target", "start"], None, None, [0, 1]),
        (["p3_non_target", "p3_target"], "target", "non_target", [0, 1]),
        (["left/rare", "right/rare", "left/common"], "rare", None, [1, 1, 0]),
        (["Id_Number_02", "Id_Number_01", "Id_Number_12"], 2, "Number_01", [1, 0]),
        (["a1", "b1", "b2", "BAD_blink"], "a*", "*", [1, 0, 0]),
    ],
)
def test_markers_are_found_as_people_write_them(markers, target, nontarget, labels):
    assert select(markers, target=target, nontarget=nontarget).events["label"].tolist() == labels


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": 5, "nontarget": 1}, r"data.target=5 .*'1' \(2 times\), '2' \(1 times\)"),
        ({"target": 2, "nontarget": 5}, "data.nontarget=5 matches no event"),
        ({}, "does not say which.*data.target"),
        ({"target": 2}, "Name the non-targets"),
        ({"target": 2, "nontarget": [1, 2]}, "both name '2'"),
        ({"target": "end", "nontarget": 1}, "could mean any of"),
        ({"nontarget": 1}, "needs data.target"),
        ({"target": 2, "codes": {"x": "A", "y": "B"}}, "No marker"),
        ({"target": 2, "layout": ["AB", "C"]}, "equally long"),
        ({"target": 2, "code_order": "single"}, "needs data.layout"),
        ({"target": 2, "codes": {1: "yes", 2: "no"}}, "put words in lists"),
        ({"target": 2, "layout": ["ABC", 1e5]}, "Put it in quotes"),
        ({"offset": 40}, "in seconds"),
        ({"unit": "tesla"}, "data.unit"),
        ({"encoding": "klingon"}, "data.encoding"),
    ],
)
def test_mistakes_name_the_option(options, message):
    with pytest.raises(StacnnError, match=message):
        select([1, 2, 1, "run_end", "block_end"], **options)


def test_a_file_without_the_labels_is_kept_for_decoding():
    recording = select([7, 7, "BAD_blink"], need_labels=False, target=2, nontarget=1)
    assert recording.events["label"].tolist() == [-1, -1]


def test_the_offset_moves_onsets_and_spares_the_original():
    recording = from_mne(made_up.raw())
    moved = select_events(recording, ReadOptions(target=2, offset=-0.04))
    np.testing.assert_allclose(moved.events["onset"], made_up.SAMPLES / SFREQ - 0.04)
    np.testing.assert_allclose(recording.events["onset"], made_up.SAMPLES / SFREQ)
    assert set(recording.events["label"]) == {-1}


def test_epochs_are_subset_and_shifted_with_their_events():
    events = np.c_[[100, 200, 300], [0, 0, 0], [5, 6, 7]]
    ids = {"rare": 5, "button": 6, "common": 7}
    epochs = mne.Epochs(made_up.raw(), events, ids, -0.1, 0.3, None, decim=2, verbose="error")
    chosen = select_events(from_mne(epochs), ReadOptions(target="rare", nontarget=7, offset=0.04))
    np.testing.assert_allclose(chosen.events["onset"], [0.44, 1.24])
    at_onset = chosen.signal.get_data()[:, :, np.abs(chosen.signal.times).argmin()]
    np.testing.assert_allclose(at_onset.T * 1e6, made_up.microvolts()[:, [110, 310]])
    assert not epochs.preload


SAMPLES, CODES, TARGETS = made_up.flashes([5, 1], 2, 3)
ONSETS = SAMPLES / SFREQ
LIT = ["ABC", "DEF", "AD", "BE", "CF"]
SPELLERS = {
    "targets have markers of their own": (
        [*CODES, *["hit"] * TARGETS.sum()],
        np.r_[ONSETS, ONSETS[TARGETS] - 0.004],
        {"layout": ["ABC", "DEF"], "target": "hit"},
    ),
    "targets add 100 to the code": (
        CODES + 100 * TARGETS,
        ONSETS,
        {
            "codes": {n + add: lit for add in (0, 100) for n, lit in enumerate(LIT, 1)},
            "target": "10?",
        },
    ),
    "markers have names": (
        [
            f"{LIT[code - 1]}/{'target' if hit else 'nontarget'}"
            for code, hit in zip(CODES, TARGETS, strict=True)
        ],
        ONSETS,
        {"codes": {lit: lit for lit in LIT}},
    ),
    "no pause parts the selections": (
        [*CODES, *(200 + TARGETS)],
        np.tile(0.1 + 0.1 * np.arange(20), 2),
        {"layout": ["ABC", "DEF"], "target": 201, "nontarget": 200, "repetitions": 2},
    ),
    "repetitions are parted by shorter pauses": (
        [*CODES, *(200 + TARGETS)],
        np.tile(2 * ONSETS + 0.2 * (np.arange(20) // 5), 2),
        {"layout": ["ABC", "DEF"], "target": 201, "nontarget": 200},
    ),
}


@pytest.mark.parametrize("kind", SPELLERS)
def test_a_users_own_speller(kind):
    markers, onsets, options = SPELLERS[kind]
    recording = select(markers, onsets, **options)
    assert spelled(recording) == "FB"
    assert recording.events["repetition"].tolist() == 2 * ([0] * 5 + [1] * 5)
    assert recording.notes == []
    # A code must not give the label away.
    assert recording.events["code"].nunique() == 5


def test_free_spelling_has_codes_and_no_labels():
    events = select(CODES, ONSETS, need_labels=False, layout=["ABC", "DEF"], target="hit").events
    assert (events["code"].tolist(), set(events["label"])) == (CODES.tolist(), {-1})
    assert events["selection"].tolist() == [0] * 10 + [1] * 10


def test_a_layout_that_contradicts_the_labels_is_remarked_on():
    samples, codes, targets = made_up.flashes([5, 3], 2, 3)
    markers, onsets = [*codes, *["hit"] * targets.sum()], np.r_[samples, samples[targets]] / SFREQ
    speller = {"layout": ["ABC", "DEF"], "code_order": "columns_first"}
    notes = select(markers, onsets, target="hit", **speller).notes
    assert "1 of 2 selections" in notes[0]


def test_a_flash_code_is_not_taken_for_the_target(tmp_path):
    (recording,) = read(made_up.write_bci2000(tmp_path / "a.dat"))
    with pytest.raises(StacnnError, match="labels its own flashes"):
        select_events(recording, ReadOptions(target=1))


@pytest.mark.parametrize("as_csv", [False, True])
def test_openvibe_flash_on_is_the_onset(tmp_path, as_csv):
    samples, codes, targets = made_up.flashes([35, 1], 6, 6, repetitions=1)
    samples = 4 * samples
    marks = {samples[0] - 200: [32773, 33025], samples[12] - 200: [32774, 32773]}
    for sample, code, hit in zip(samples, codes, targets, strict=True):
        marks |= {sample - 15: [33024 + code, 33286 - hit], sample: [32779], sample + 20: [32780]}
    if as_csv:
        rows = [["Time:250Hz", "Epoch", "Cz", "Event Id", "Event Date", "Event Duration"]]
        for i, value in enumerate(made_up.microvolts(1, 2000)[0]):
            ids = ":".join(map(str, marks.get(i, [])))
            rows.append(
                [f"{i / SFREQ}", str(i // 32), str(value), ids, ids and "1:1", ids and "0:0"]
            )
        (recording,) = read(made_up.write_table(tmp_path / "a.csv", rows))
        recording = select_events(recording, ReadOptions())
    else:
        pairs = [(marker, sample / SFREQ) for sample, group in marks.items() for marker in group]
        recording = select(*zip(*pairs, strict=True))
    assert spelled(recording) == "0B"
    np.testing.assert_allclose(recording.events["onset"] * SFREQ, samples)


def test_options_are_the_configs_keys_as_plain_values():
    config = yaml.safe_load((CONF_DIR / "data" / "base.yaml").read_text(encoding="utf-8"))
    assert dataclasses.asdict(ReadOptions()).items() <= config.items()
    options = ReadOptions.from_config(config | {"target": (np.int64(2),), "unit": "µV"})
    assert ReadOptions(**json.loads(json.dumps(dataclasses.asdict(options)))) == options
    assert (options.target, options.unit) == ([2], "uV")
