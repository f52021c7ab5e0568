"""A file becomes an MNE signal and an event table; one module a format."""

from stacnn.readers.events.files import check_event_tables
from stacnn.readers.events.stimuli import select_events, select_runs
from stacnn.readers.finding import find_files
from stacnn.readers.options import ReadOptions
from stacnn.readers.reading import from_mne, read

__all__ = [
    "ReadOptions",
    "check_event_tables",
    "find_files",
    "from_mne",
    "read",
    "select_events",
    "select_runs",
]
