"""Turning what a library says about a bad file into notes and clear errors."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stacnn.utils.errors import StacnnError
from stacnn.utils.memory import check_memory

# MNE reports a missing package as a RuntimeError.
_NEEDS_MODULE = re.compile(r"the module (\w+)\S*.*? is needed.*?pip install (\S+)", re.DOTALL)


class DamagedFileError(StacnnError):
    """A file whose bytes break its own format, unlike one that is whole and not understood."""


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
        raise _explained(path, kind, error) from error


def _explained(path: Path | str, kind: str, error: Exception) -> StacnnError:
    cause = " ".join(str(error).split())[:300] or type(error).__name__
    if package := _missing_package(error):
        return StacnnError(
            f"Reading {path} as {kind} needs the package {package}, which is missing or too old. "
            f"Run: pip install --upgrade {package}"
        )
    if isinstance(error, PermissionError):
        return StacnnError(f"{error.filename or path} cannot be opened: {error.strerror}.")
    if isinstance(error, NotImplementedError):
        return StacnnError(
            f"{path} is a variant of {kind} that cannot be read ({cause}). "
            "Export it as EDF, BDF or FIF."
        )
    return damaged(path, f"it could not be read as {kind} ({cause})")


def _missing_package(error: Exception) -> str | None:
    if needed := _NEEDS_MODULE.search(str(error)):
        return needed[2]
    for link in (error, error.__cause__):
        if isinstance(link, ImportError) and link.name:
            return link.name.partition(".")[0]
    return None


def damaged(path: Path | str, cause: str) -> DamagedFileError:
    return DamagedFileError(
        f"{path}: {cause}. The file may be truncated or damaged; copy or export it again."
    )


def check_fits(path: Path | str, n_values: float) -> None:
    """Refuse a signal that is larger than the machine's memory before allocating it."""
    remedy = "Split or downsample it; if it is not that large, its header is damaged."
    check_memory(8 * n_values, str(path), remedy)
