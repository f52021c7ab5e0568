import numpy as np
import pytest

from stacnn.io import ReadOptions, read, select_events
from stacnn.utils.errors import StacnnError
from tests.io import made_up
from tests.io.made_up import cell, microvolts, spelled


def stimuli(path, **options):
    options = ReadOptions(**options)
    return [select_events(run, options) for run in read(path, options)]


@pytest.mark.parametrize("single", [False, True])
def test_guger_mode_is_told_from_the_codes(tmp_path, single):
    train, test = stimuli(made_up.write_guger(tmp_path / "s2.mat", single))
    assert (spelled(train), spelled(test)) == ("AH", "B")
    assert test.events[["selection", "part", "subject"]].iloc[0].tolist() == [2, "test", "2"]


def test_a_layout_alone_renames_symbols_and_keeps_the_formats_order(tmp_path):
    layout = ["abcdef", "ghijkl", "mnopqr", "stuvwx", "yz1234", "567890"]
    assert spelled(stimuli(made_up.write_guger(tmp_path / "s2.mat"), layout=layout)[1]) == "b"


def test_gtec(tmp_path):
    (run,) = stimuli(made_up.write_gtec(tmp_path / "a.mat"))
    assert run.signal.ch_names == ["1", "2", "3"]
    assert run.events["label"].tolist() == [int(marker == "2") for marker in made_up.MARKERS]
    np.testing.assert_allclose(run.events["onset"] * 250, made_up.SAMPLES)


@pytest.mark.parametrize(
    ("first", "order", "text"),
    [("Row1", None, "BC"), ("Col1", None, "GM"), ("?", "columns_first", "GM")],
)
def test_matrix_order_follows_the_file_or_the_user(tmp_path, first, order, text):
    (run,) = stimuli(made_up.write_matrix(tmp_path / "A03.mat", [(1, 2)], first), code_order=order)
    assert spelled(run) == text


def test_matrix_calibration_and_sessions(tmp_path):
    (run,) = stimuli(made_up.write_matrix(tmp_path / "A03.mat", [range(35)]))
    assert run.events.groupby("part")["selection"].nunique().to_dict() == {"train": 15, "test": 20}
    runs = stimuli(made_up.write_matrix(tmp_path / "A03S.mat", [(0, 1), (2,), (3,)]))
    assert [(spelled(r), *set(r.events["session"])) for r in runs] == [
        ("AB", "1"),
        ("C", "2"),
        ("D", "3"),
    ]


@pytest.mark.parametrize(
    ("classes", "target"), [(("Target", "NonTarget"), 1), (("non-target", "target"), 2)]
)
def test_rsvp_reads_which_class_is_the_target(tmp_path, classes, target):
    path = made_up.write_rsvp(tmp_path / "RSVP_VPfat.mat", classes, target)
    train, test = stimuli(path, layout=["ABCDEFGHIJKLMNOPQRSTUVWXYZ.,!_"])
    assert spelled(train) == spelled(test) == "CE"
    assert test.events.iloc[-1][["part", "selection", "repetition"]].tolist() == ["test", 3, 9]
    assert train.events["onset"][0] == 10 / 200


def test_rsvp_refuses_classes_that_contradict_the_counts(tmp_path):
    with pytest.raises(StacnnError, match="most stimuli would be targets"):
        read(made_up.write_rsvp(tmp_path / "a.mat", target=2))


def test_errors_are_the_targets(tmp_path):
    first, second = stimuli(made_up.write_errp(tmp_path / "Subject04_s2.mat"))
    assert first.events["label"].tolist() == [0, 1, 0, 1]
    assert (first.events["onset"] * 512).tolist() == [100, 200, 300, 400]
    assert (second.run, *second.events[["subject", "session"]].iloc[0]) == ("2", "4", "2")
    assert first.signal.ch_names == made_up.NAMES


def test_n2pc_trials_stay_whole(tmp_path):
    (run,) = stimuli(made_up.write_n2pc(tmp_path / "P05.mat"))
    assert spelled(run) == "yesno"
    assert run.events["label"].tolist() == [1, 0, 1, 0, 1, 0]
    np.testing.assert_allclose(run.events["onset"] * 250, [10, 40, 70, 110, 140, 170])
    signal = microvolts(5, 200)
    np.testing.assert_allclose(run.signal.get_data("eeg") * 1e6, signal[:2], atol=1e-9)
    np.testing.assert_allclose(run.signal.get_data("eog") * 1e6, signal[3:])
    assert run.gaps == [0.4]


ALPHABET = "ABCDEFGHIJKLMNOPQRSTUVWXYZ.,! "
FIVE_FIELDS = {f"field{n}": [1, 2] for n in range(5)}


@pytest.mark.parametrize(
    "bbci_mrk",
    [
        FIVE_FIELDS | {"count": 4, "misc": {"rate": 2, "names": cell(*ALPHABET)}},
        {"version": 2, "nRepetitions": 4.0, "alphabet": ALPHABET},
        {"event": {"trial_idx": np.repeat([7, 1], 120)}, "misc": {"symbols": cell(*ALPHABET)}},
        FIVE_FIELDS | {"other": 8, "count": 4, "symbols": cell(*ALPHABET)},
    ],
)
def test_rsvp_takes_symbols_and_repetitions_from_bbci_mrk(tmp_path, bbci_mrk):
    _, test = stimuli(made_up.write_rsvp(tmp_path / "a.mat", repetitions=4, bbci_mrk=bbci_mrk))
    assert (spelled(test), test.codebook.symbols, test.notes) == ("CE", tuple(ALPHABET), [])
    assert test.events.iloc[-1][["selection", "repetition"]].tolist() == [3, 3]


@pytest.mark.parametrize(
    ("settings", "text"),
    [({}, "H_"), ({"labelled": False}, "H_"), ({"attended": [7], "text": None}, "H")],
)
def test_competition_iii(tmp_path, settings, text):
    (run,) = stimuli(made_up.write_competition_iii(tmp_path / "Subject_B_Train.mat", **settings))
    assert (spelled(run), set(run.events["subject"]), len(run.notes)) == (text, {"B"}, 1)
    np.testing.assert_allclose(run.signal.get_data() * 1e6, microvolts(3, 300 * len(text)))
    starts = (300 * np.arange(len(text))[:, None] + 10 * np.arange(24)).ravel()
    np.testing.assert_allclose(run.events["onset"] * 240, starts)
    assert run.gaps == [1.25] * (len(text) - 1)


def test_competition_iii_without_labels_or_with_the_wrong_text(tmp_path):
    (run,) = read(made_up.write_competition_iii(tmp_path / "a.mat", labelled=False, text=None))
    events = select_events(run, ReadOptions(), need_labels=False).events
    assert (set(events["label"]), events["selection"].tolist()) == ({-1}, [0] * 24 + [1] * 24)
    (run,) = read(made_up.write_competition_iii(tmp_path / "a.mat", text="AB"))
    assert "do not spell TargetChar" in run.notes[1]
