"""Whatever the bytes, reading gives a sound recording or a StacnnError that names the file."""

import tracemalloc

import numpy as np
import pytest

from stacnn.io import ReadOptions, read, select_events
from stacnn.utils.errors import StacnnError
from tests.io import made_up

pytestmark = pytest.mark.slow

N_TRIALS = 60


def write_short_table(path):
    return made_up.write_table(path, made_up.table_rows()[:120])


def write_events(path):
    rows = [[f"{0.1 + 0.3 * i:.1f}", f"m{i % 2}", str(i % 3), str(i % 2)] for i in range(12)]
    return made_up.write_table(path, [["onset", "marker", "code", "target"], *rows])


WRITERS = {
    "a.dat": made_up.write_bci2000,
    "a.csv": write_short_table,
    "events.csv": write_events,
    "a.npz": made_up.write_npz,
    "a.xdf": made_up.write_xdf,
    "a.gdf": made_up.write_gdf,
    "a.cnt": made_up.write_cnt,
    "a_raw.fif": made_up.write_fif,
    "Subject_A_Train.mat": made_up.write_competition_iii,
    "s1.mat": made_up.write_guger,
    "gtec.mat": made_up.write_gtec,
    "matrix.mat": made_up.write_matrix,
    "rsvp.mat": made_up.write_rsvp,
    "errp.mat": made_up.write_errp,
    "n2pc.mat": made_up.write_n2pc,
}


def spoil(content, seed):
    rng = np.random.default_rng(seed)
    if seed % 3 == 0:
        return content[: int(len(content) ** rng.random())]
    spoilt = bytearray(content)
    for _ in range(rng.integers(1, 6)):
        reach = rng.choice([min(len(content), 700), len(content)])  # headers matter most
        spoilt[rng.integers(reach)] = rng.choice([rng.integers(256), *b'09,;\n" e-.'])
    return bytes(spoilt)


@pytest.mark.parametrize("name", WRITERS)
def test_a_result_or_a_clear_error(tmp_path, name):
    path = WRITERS[name](tmp_path / name)
    is_events = name == "events.csv"
    file = made_up.write_gtec(tmp_path / "signal.mat") if is_events else path
    options = ReadOptions(events=path if is_events else None)
    content, messages = path.read_bytes(), []
    for seed in range(N_TRIALS):
        path.write_bytes(spoil(content, seed))
        try:
            runs = [select_events(run, options, need_labels=False) for run in read(file, options)]
        except StacnnError as error:
            messages.append(str(error))
            continue
        for run in runs:
            assert run.events["onset"].is_monotonic_increasing, seed
            assert set(run.events["label"]) <= {-1, 0, 1}, seed
    assert messages
    assert all(str(tmp_path) in message for message in messages)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("a.dat", b"SourceCh= 3", b"SourceCh= 3000000000"),
        ("a.dat", b"StimulusCode 16 0 0 3", b"StimulusCode 16 0 99999999 3"),
        ("a.npz", b"(4, 3, 20), }       ", b"(40000000, 3, 20), }"),
        (
            "errp.mat",
            b"\x01\0\0\0\x02\0\0\0\x01\0\x03\0run",
            b"\x01\0\0\0\0\0\0\x10\x01\0\x03\0run",
        ),
    ],
)
def test_a_huge_size_in_a_header_allocates_nothing(tmp_path, name, old, new):
    path = WRITERS[name](tmp_path / name)
    path.write_bytes(path.read_bytes().replace(old, new))
    tracemalloc.start()
    try:
        with pytest.raises(StacnnError, match="damaged"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()
