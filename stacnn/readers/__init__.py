"""A file becomes an MNE signal and an event table; one module a format."""

from stacnn.readers.event_files import check_event_tables
from stacnn.readers.finding import find_files
from stacnn.readers.options import ReadOptions
from stacnn.readers.reading import from_mne, read, source_files
from stacnn.readers.stimuli import select_events

__all__ = [
    "ReadOptions",
    "check_event_tables",
    "find_files",
    "from_mne",
    "read",
    "select_events",
    "source_files",
]
