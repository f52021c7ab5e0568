"""Ending with a few plain lines, and no traceback, when the cause is one that a user can mend."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from stacnn.errors import StacnnError

_INTERRUPTED = 130


def explain(error: BaseException) -> str | None:
    """Return the message for a user, or None for a fault of stacnn's own."""
    if isinstance(error, StacnnError):
        return str(error)
    if isinstance(error, MemoryError) or "can't allocate memory" in str(error):
        return "Memory ran out. Lower data.sfreq or training.batch_size, or use fewer channels."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return (
            f"The disk is full ({error.strerror}). No half-written result is left. Free some "
            "space and repeat the command; a run goes on with resume=true."
        )
    if isinstance(error, OSError) and error.filename:
        return f"Cannot use {error.filename}: {error.strerror}. Check the path and its permissions."
    return None


@contextmanager
def exit_on_mistakes() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise SystemExit(_INTERRUPTED) from None
    except Exception as error:
        if (message := explain(error)) is None or os.environ.get("STACNN_TRACEBACK"):
            raise
        print(f"Error: {message}", file=sys.stderr)
        raise SystemExit(1) from None
