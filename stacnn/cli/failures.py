"""Ending with a few plain lines, and no traceback, when a user can remove the cause."""

import codecs
import errno
import io
import os
import re
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from stacnn.utils.errors import StacnnError

_LOST_PEER = r"gloo.*(Connection (closed|reset) by peer|Broken pipe)"
_SIGNALLED = 128  # a shell's exit status for a signal is this plus its number


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].replace("µ", "u")
    return text.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error("stacnn", _spelled_out)


def explain(error: BaseException) -> str | None:
    """Return the message for a user, or None for a fault of stacnn's own."""
    if isinstance(error, StacnnError):
        return str(error)
    if isinstance(error, MemoryError) or "can't allocate memory" in str(error):
        return "Memory ran out. Lower data.sfreq or training.batch_size, or use fewer channels."
    if isinstance(error, RuntimeError) and "out of memory" in str(error):
        return (
            "The GPU's memory ran out. Go on with trainer.accelerator=cpu resume=true, or start "
            "again with a lower training.batch_size or data.sfreq."
        )
    if isinstance(error, RuntimeError) and re.search(_LOST_PEER, str(error)):
        return "Another of DDP's processes has ended. Go on with resume=true."
    if reason := _no_space(error):
        return (
            f"The disk is full ({reason}). No half-written result is left. Free some "
            "space and repeat the command; a run goes on with resume=true."
        )
    if isinstance(error, OSError) and error.filename:
        return f"Cannot use {error.filename}: {error.strerror}. Check the path and its permissions."
    return None


def _no_space(error: BaseException | None) -> str | None:
    """Look through the causes too, since libraries wrap this error in their own."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return error.strerror
        if getattr(error, "sqlite_errorname", None) == "SQLITE_FULL":
            return str(error)
        error = error.__cause__
    return None


@contextmanager
def exit_on_mistakes() -> Iterator[None]:
    """Also take SIGTERM, as a scheduler sends it, for Ctrl-C, so that the same is kept."""
    received = signal.SIGINT

    def terminate(*_: object) -> None:
        nonlocal received
        received = signal.SIGTERM
        raise KeyboardInterrupt

    def in_thread(failure: threading.ExceptHookArgs) -> None:
        # TensorBoard's thread raises a full disk itself, and then again in the main thread.
        if not _no_space(failure.exc_value):
            usual_hook(failure)

    for stream in (sys.stdout, sys.stderr):
        # Many of Windows' code pages lack µ, or the names in a file.
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="stacnn")
    usual_hook, threading.excepthook = threading.excepthook, in_thread
    handles = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, terminate) if handles else None
    try:
        yield
    except KeyboardInterrupt:
        print("Interrupted." if received == signal.SIGINT else "Terminated.", file=sys.stderr)
        raise SystemExit(_SIGNALLED + received) from None
    except Exception as error:
        if (message := explain(error)) is None or os.environ.get("STACNN_TRACEBACK"):
            raise
        print(f"Error: {message}", file=sys.stderr)
        raise SystemExit(1) from None
    finally:
        threading.excepthook = usual_hook
        if before is not None:
            signal.signal(signal.SIGTERM, before)
