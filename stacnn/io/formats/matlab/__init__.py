"""MATLAB files: the variables tell which layout a file has."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from stacnn.io.detection import first_bytes
from stacnn.io.formats.matlab import bnci, contests, eeglab, fieldtrip
from stacnn.io.formats.matlab.integrity import check_structure
from stacnn.io.formats.matlab.structs import Struct
from stacnn.io.guards import library_errors
from stacnn.io.options import ReadOptions
from stacnn.io.recording import Recording
from stacnn.utils.errors import StacnnError, import_extra

# Each returns no runs for a file that is not in its layout.
_LAYOUTS: tuple[Callable[[Struct, ReadOptions], list[Recording]], ...] = (
    eeglab.read_eeglab,
    bnci.read_guger,
    contests.read_competition_ii,
    contests.read_competition_iii,
    contests.read_gtec,
    bnci.read_rsvp,
    bnci.read_matrix,
    bnci.read_errp,
    bnci.read_n2pc,
    fieldtrip.read_fieldtrip,
)


def read_matlab(path: Path, options: ReadOptions) -> list[Recording]:
    """Read the runs of a MAT-file of any version, in the first layout that its variables fit."""
    check_structure(path)
    file = Struct(path, _variables(path))
    for read_runs in _LAYOUTS:
        if recordings := read_runs(file, options):
            return recordings
    raise StacnnError(
        f"{path} holds the variables {', '.join(file.fields) or '(none)'}, which is no layout that "
        "stacnn knows. Save fs (Hz), y (samples x channels) and trig (a marker or 0 for each "
        "sample), or export the recording as EDF, EEGLAB or CSV."
    )


def _variables(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    with library_errors(path, "a MATLAB file"):
        if first_bytes(path).startswith(b"MATLAB 7.3"):
            reader = import_extra("pymatreader", "matlab", f"Reading {path} (MATLAB 7.3)")
            variables = reader.read_mat(path)
        else:
            with path.open("rb") as stream:
                variables = loadmat(stream, simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}
