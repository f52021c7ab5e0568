"""Turning what a library says about a bad file into notes and clear errors."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stacnn.errors import StacnnError
from stacnn.memory import check_memory


@contextmanager
def library_errors(path: Path | str, kind: str) -> Iterator[list[warnings.WarningMessage]]:
    """Guard a call into another package's parser, and yield the warnings that it gives."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield caught
    except StacnnError:
        raise
    except FileNotFoundError as error:
        raise StacnnError(
            f"{path} needs a companion file that is missing ({error.filename or error}). "
            "Put it in the same folder, under its original name."
        ) from error
    except Exception as error:  # parsers raise every kind of error on damaged bytes
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise damaged(path, f"it could not be read as {kind} ({cause})") from error


def damaged(path: Path | str, cause: str) -> StacnnError:
    return StacnnError(
        f"{path}: {cause}. The file may be truncated or damaged; copy or export it again."
    )


def check_fits(path: Path | str, n_values: float) -> None:
    """Refuse a signal that is larger than the machine's memory before allocating it."""
    remedy = "Split or downsample it; if it is not that large, its header is damaged."
    check_memory(8 * n_values, str(path), remedy)
