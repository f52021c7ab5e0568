"""Keeping Python's garbage collector from slowing a command down."""

import atexit
import gc

_YOUNG_OBJECTS = 50_000  # between two collections; Python's default is 700 or 2,000


def collect_rarely() -> None:
    """Collect garbage less often, and not at all on exit.

    Importing torch, Lightning and SciPy makes a million objects that live for good. By default
    the collector walks through them again and again, for a fifth of a short run's time.
    """
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)
