import pytest

from stacnn.io import ReadOptions, from_mne, select_events, select_runs
from stacnn.io.events.classes import common_classes, relabelled
from stacnn.utils.errors import StacnnError
from tests import planted
from tests.io import made_up


def run(markers):
    onsets = [0.1 * (1 + n) for n in range(len(markers.split()))]
    return from_mne(made_up.raw(onsets, markers.split(), 3000))


def names(recording):
    return " ".join(recording.classes[label] for label in recording.events["label"])


@pytest.mark.parametrize(
    ("markers", "classes", "order", "labels"),
    [
        ("start 10 2 1 BAD_x BAD_x 1 2 10", "all", "1 2 10", "10 2 1 1 2 10"),
        ("c a b key a", ["c", "b", "a"], "c b a", "c a b a"),
        ("Stimulus/S1 Stimulus/S3 Stimulus/S2", {"x": [1, 2], "y": 3}, "x y", "x y x"),
        ("face/old house/new face/new", ["face", "house"], "face house", "face house face"),
        ("a b c d boundary", {"rest": "*", "A": "a", "B": "b"}, "rest A B", "A B rest rest"),
    ],
)
def test_classes_are_all_markers_a_list_or_a_mapping(markers, classes, order, labels):
    chosen = select_events(run(markers), ReadOptions(classes=classes))
    assert (" ".join(chosen.classes), names(chosen)) == (order, labels)


def test_a_marker_has_one_label_in_runs_that_lack_other_classes():
    runs = [run("go b b face/left face/left"), run("go left left b")]
    training, [test] = select_runs(runs, [run("new left b")], ReadOptions(classes="all"))
    assert {one.classes for one in (*training, test)} == {("b", "face/left", "left")}
    assert [*map(names, training)] == ["b b face/left face/left", "left left b"]
    assert names(test) == "left b"
    assert "leaves out 'go'" in training[0].notes[-1]
    assert "leaves out 'new'" in test.notes[-1]


def test_recordings_that_were_labelled_apart_are_matched_by_name():
    first, second = (select_events(run(m), ReadOptions(classes="all")) for m in ("c b", "a c"))
    classes = common_classes([first, second])
    assert classes == ("a", "b", "c")
    assert [names(relabelled(one, classes)) for one in (first, second)] == ["c b", "a c"]
    with pytest.raises(StacnnError, match="has the class a, which is none of b, c"):
        relabelled(second, first.classes)


def test_labels_without_markers_are_two_classes():
    recording = planted.oddball()
    recording.events["marker"] = ""
    chosen = select_events(recording, ReadOptions(classes="all"))
    assert chosen.classes == ("nontarget", "target")
    assert chosen.events["label"].equals(recording.events["label"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": ["face", "hose"]}, "class hose .* matches no event.*house"),
        ({"classes": {"x": "*e", "y": "h*"}}, "x and y of data.classes both name 'house'"),
        ({"classes": {"x": "face", "y": ["house", "face"]}}, "names face twice"),
        ({"classes": ["face"]}, "two or more"),
        ({"classes": 3}, "two or more"),
        ({"classes": [["face", "house"], "word"]}, "mapping from names"),
        ({"classes": {"x": "face", "y": None}}, "mapping from names"),
        ({"classes": "all", "target": "face"}, "one or the other"),
        ({"classes": "all", "layout": ["AB", "CD"]}, "Spelling has two classes"),
        ({"target": "face"}, "data.classes=all"),
    ],
)
def test_unusable_classes_are_refused(options, message):
    with pytest.raises(StacnnError, match=message):
        select_events(run("face house word"), ReadOptions(**options))


def test_a_speller_and_a_single_marker_are_refused():
    with pytest.raises(StacnnError, match="Spelling has two classes"):
        select_events(planted.speller(), ReadOptions(classes="all"))
    with pytest.raises(StacnnError, match="needs two kinds of marker"):
        select_events(run("a a"), ReadOptions(classes="all"))
