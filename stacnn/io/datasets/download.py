"""Fetching a file so that it is either whole or absent."""

import re
import ssl
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from stacnn.io.detection import first_bytes
from stacnn.io.guards import DamagedFileError
from stacnn.utils.errors import StacnnError
from stacnn.utils.files import atomic_path

_TIMEOUT = 20  # seconds of silence from the server
_WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|\?xml|!--)", re.IGNORECASE)


def download(url: str, destination: Path, check: Callable[[Path], object]) -> None:
    """Fetch a file, which is kept if it arrives whole, even if `check` cannot open it.

    Parameters
    ----------
    url : str
        The address.
    destination : Path
        Where the file goes. A download that fails leaves nothing there.
    check : callable
        Opens a path, or raises StacnnError. The hosts publish no checksums, so this is the only
        sign of a cut file where the server does not say how long it is.
    """
    try:
        with atomic_path(destination) as partial:
            is_whole = _fetch(url, partial, destination)
            refusal = _refusal(check, partial)
            if isinstance(refusal, DamagedFileError) and not is_whole:
                raise _TransferError("the transfer ended before the file did")
    except OSError as error:  # the errors of requests are OSErrors
        raise StacnnError(
            f"{destination.name} is not in data.root and could not be downloaded: "
            f"{failure_cause(error)}.\nFetch {url}\nand save it as {destination.absolute()}, "
            "or set data.root to the folder that holds it."
        ) from error
    if refusal:
        reason = str(refusal).replace(str(partial), str(destination))
        raise StacnnError(
            f"{url} was downloaded and is kept as {destination.absolute()}, but it cannot be "
            f"read:\n{reason}\nTo download it again, delete it."
        ) from refusal


class _TransferError(OSError):
    """The server answered, and not with the file."""


def _fetch(url: str, partial: Path, destination: Path) -> bool:
    """Tell whether the protocol vouches that the last byte has arrived."""
    import pooch

    answers: list[Any] = []
    hooks = {"response": lambda response, **_: answers.append(response)}
    fetch = pooch.HTTPDownloader(progressbar=True, chunk_size=2**16, timeout=_TIMEOUT, hooks=hooks)
    pooch.get_logger().info("Downloading %s to %s", url, destination)
    try:
        fetch(url, str(partial), None)
    finally:
        for response in answers:
            response.close()
    headers, size = answers[-1].headers, partial.stat().st_size
    length = headers.get("Content-Length", "")
    if not size or (
        length.isdecimal() and "Content-Encoding" not in headers and size < int(length)
    ):
        raise _TransferError("the transfer ended before the file did")
    if _WEB_PAGE.match(first_bytes(partial)):
        raise _TransferError("the server sent a web page in its place, such as a network's sign-in")
    return length.isdecimal() or "chunked" in headers.get("Transfer-Encoding", "")


def _refusal(check: Callable[[Path], object], path: Path) -> StacnnError | None:
    try:
        check(path)
    except StacnnError as error:
        return error
    return None


def failure_cause(error: BaseException) -> str:
    """Say in a clause why a request failed."""
    from requests import exceptions

    if tls := tls_failure(error):
        return tls
    if isinstance(error, _TransferError):
        return str(error)
    if isinstance(error, exceptions.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code} {error.response.reason}"
    if isinstance(error, exceptions.ProxyError):
        return "the proxy that your environment names did not pass the request on"
    if isinstance(error, exceptions.TooManyRedirects):
        return "the server redirects in a circle"
    if any(isinstance(link, TimeoutError | exceptions.Timeout) for link in _chain(error)):
        return f"the server was silent for {_TIMEOUT:g} s"
    if isinstance(error, exceptions.ChunkedEncodingError):
        return "the transfer ended before the file did"
    if not isinstance(error, exceptions.ConnectionError):  # the disk, or a malformed address
        return str(getattr(error, "strerror", None) or error)
    return "there is no connection, or it broke off"


def tls_failure(error: BaseException) -> str | None:
    """Describe the TLS error behind `error`, if there is one."""
    for link in _chain(error):
        if isinstance(link, ssl.SSLCertVerificationError):
            return (
                f"the server's TLS (SSL) certificate could not be verified ({link.verify_message})"
                ". If your network inspects HTTPS, set REQUESTS_CA_BUNDLE to its certificates"
            )
        if isinstance(link, ssl.SSLError):
            return f"the secure (TLS) connection failed ({getattr(link, 'reason', None) or link})"
    return None


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
