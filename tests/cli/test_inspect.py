import shlex

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from stacnn.cli.inspect import inspect_files
from stacnn.io import ReadOptions, find_files, read, select_events
from stacnn.utils.errors import StacnnError
from tests.io import made_up


def pasted(output):
    """What Hydra receives once the last line has been through a shell."""
    words = shlex.split(output.splitlines()[-1])
    assert words[:3] == ["stacnn", "train", "data=recordings"]
    overrides = OverridesParser.create().parse_overrides(words[3:])
    return {item.key_or_group.removeprefix("data."): item.value() for item in overrides}


@pytest.mark.parametrize(
    ("target", "nontarget"),
    [("2", "1"), ("Stimulus/S  2", "true"), ('[red]it\'s, "rare"[/x]', "a=b\\"), ("1.5", "1e3")],
)
def test_the_command_survives_the_shell_and_hydra(tmp_path, capsys, target, nontarget):
    path = tmp_path / "Zoë's [run] (1), a=b.fif"
    markers = [target if marker == "2" else nontarget for marker in made_up.MARKERS]
    made_up.raw(markers=markers).save(path, verbose="error")
    inspect_files([str(path)], [])
    output = capsys.readouterr().out
    assert all(text in output for text in ("250 Hz", "Fz, Cz, Pz", "µV", target))
    config = pasted(output)
    assert find_files(config["files"], "data.files") == [path]
    events = select_events(read(path)[0], ReadOptions.from_config(config)).events
    assert events["label"].tolist() == [int(marker == "2") for marker in made_up.MARKERS]


def test_a_speller_shows_its_text_and_passes_options_on(tmp_path, capsys):
    files = [str(made_up.write_bci2000(tmp_path / name)) for name in ("a.dat", "b.dat")]
    codes = "data.codes={1:ABC,2:NO_,3:[A,N],4:BO,5:C_}"
    inspect_files(files, ["data.offset=-0.02", codes])
    output = capsys.readouterr().out
    assert (
        "8 targets, 12 non-targets; 2 selections among 6 symbols, 2 repetitions, spelling _A"
        in output
    )
    lit = {1: "ABC", 2: "NO_", 3: ["A", "N"], 4: "BO", 5: "C_"}
    assert pasted(output) == {"files": files, "offset": -0.02, "codes": lit}


def test_a_file_without_events_and_a_flat_channel(tmp_path, capsys):
    header, *rows = made_up.table_rows()
    rows = [header[:-1], *([row[0], "3", *row[2:-1]] for row in rows)]
    inspect_files([str(made_up.write_table(tmp_path / "a.csv", rows))], [])
    output = capsys.readouterr().out
    assert all(text in output for text in ("flat or empty: Fz", "No events", "data.events"))


def test_a_misspelt_option(tmp_path):
    with pytest.raises(StacnnError, match=r"Did you mean 'data\.target'"):
        inspect_files([str(tmp_path)], ["data.traget=2"])


@pytest.mark.parametrize(
    ("markers", "keys", "said"),
    [
        ("abc" * 5, {"classes": "all"}, "3 kinds of event"),
        ("s" + "abc" * 5, {"classes": ["a", "b", "c"]}, "3 kinds of event"),
        ("aaabc" * 5 + "b", {"target": "b", "nontarget": "a"}, "5 of 26 events (c)"),
        (["target", "nontarget", "novel"] * 5, {}, "novel are neither targets nor"),
    ],
)
def test_more_than_two_kinds_of_event_are_never_dropped_in_silence(
    tmp_path, capsys, markers, keys, said
):
    path = tmp_path / "three_raw.fif"
    onsets = [0.1 * (1 + n) for n in range(len(markers))]
    made_up.raw(onsets, list(markers), 3000).save(path, verbose="error")
    inspect_files([str(path)], [])
    output = capsys.readouterr().out
    assert pasted(output) == {"files": str(path), **keys}
    assert said in output
    assert "data.classes=" in output
