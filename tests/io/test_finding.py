import pytest

from stacnn.io import find_files, read
from stacnn.utils.errors import StacnnError
from tests.io.made_up import write_table


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "Zoë [pilot]" / "sub-03" / "day 2"
    folder.mkdir(parents=True)
    for name in ("run10.csv", "run2.csv", "Run1.csv", "._run2.csv"):
        write_table(folder / name)
    (folder / "run2_events.csv").write_text("onset,marker\n" + "1.5,2\n" * 900)
    (folder / "notes.txt").write_text("Cap size 56\n")
    (folder / "cap.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\r\x01\x02")
    (folder / "up").symlink_to(folder.parent)
    return folder


@pytest.mark.parametrize("pattern", ["", "*.*", "*.csv", "[Rr]un*", "../*/*un*"])
def test_natural_order_without_the_other_files(folder, pattern):
    found = find_files(str(folder / pattern), "data.files")
    assert [path.name for path in found] == ["Run1.csv", "run2.csv", "run10.csv"]


def test_a_list_keeps_its_order_and_names_each_file_once(folder):
    found = find_files([folder / "run10.csv", folder], "data.files")
    assert [path.name for path in found] == ["run10.csv", "Run1.csv", "run2.csv"]


def test_an_unreadable_recording_is_not_skipped(folder):
    (folder / "run3.edf").touch()
    (folder / "run4.csv").write_text("time,Fz,Cz,marker\n")
    assert {folder / "run3.edf", folder / "run4.csv"} <= set(find_files(folder, "data.files"))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("run2.cvs", "does not exist.*'run2.csv'"),
        ("*.edf", "matches no file"),
        ("*.txt", "no recording"),
    ],
)
def test_nothing_found_names_the_option(folder, name, message):
    with pytest.raises(StacnnError, match=f"data.test_files: .*{message}"):
        find_files(folder / name, "data.test_files")


def test_folders_name_the_subject_and_the_day(folder):
    events = read(folder / "run2.csv")[0].events
    assert (set(events["subject"]), set(events["session"])) == ({"03"}, {"2"})
