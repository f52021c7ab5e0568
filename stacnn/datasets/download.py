"""Fetching a file so that it is either whole or absent."""

from collections.abc import Callable
from pathlib import Path

from stacnn.errors import StacnnError
from stacnn.files import atomic_path

_TIMEOUT = 20  # seconds of silence from the server


def download(url: str, destination: Path, check: Callable[[Path], object]) -> None:
    """The hosts publish no checksums, so `check` must open the file before it gets its name."""
    import pooch

    fetch = pooch.HTTPDownloader(progressbar=True, chunk_size=2**16, timeout=_TIMEOUT)
    pooch.get_logger().info("Downloading %s to %s", url, destination)
    try:
        with atomic_path(destination) as partial:
            fetch(url, str(partial), None)
            check(partial)
    except (OSError, StacnnError) as error:  # the errors of requests are OSErrors
        raise StacnnError(
            f"{destination.name} is not in data.root and could not be downloaded: "
            f"{_cause(error)}.\nFetch {url}\nand save it as {destination.absolute()}, "
            "or set data.root to the folder that holds it."
        ) from error


def _cause(error: Exception) -> str:
    if isinstance(error, StacnnError):
        return "what the server sent is not the recording"
    if (response := getattr(error, "response", None)) is not None:
        response.close()
        return f"the server answered {response.status_code} {response.reason}"
    if isinstance(error, OSError) and isinstance(error.strerror, str):
        return error.strerror
    return "there is no connection, or it broke off"
