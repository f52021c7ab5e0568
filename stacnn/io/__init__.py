"""A file becomes an MNE signal and an event table; one module a format."""

from stacnn.io.events.files import check_event_tables
from stacnn.io.events.stimuli import select_events, select_runs
from stacnn.io.finding import find_files
from stacnn.io.options import ReadOptions
from stacnn.io.reading import from_mne, read

__all__ = [
    "ReadOptions",
    "check_event_tables",
    "find_files",
    "from_mne",
    "read",
    "select_events",
    "select_runs",
]
