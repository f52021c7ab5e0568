"""Telling a file's format from its first bytes."""

import gzip
import re
import zlib
from pathlib import Path

from stacnn.utils.errors import StacnnError

_SIGNATURES = {
    "bci2000": rb"BCI2000V=|HeaderLen=",
    "brainvision": rb"(\xef\xbb\xbf)?\s*Brain ?Vision [^\n]*Header File",
    "cnt": rb"Version [34]\.\d\0|(RIFF.{4}|RF64.{8})CNT ",
    "edf": rb"0 {7}.{160}\d\d\D\d\d\D\d\d|\xffBIOSEMI|GDF \d",
    "fif": rb"\0\0\0\x64\0\0\0\x1f",
    "matlab": rb"MATLAB \d",
    "npz": rb"PK\x03\x04",
    "xdf": rb"XDF:",
}
# Formats without a signature, which MNE tells by their suffix.
OTHER_SUFFIXES = (
    *(".mff", ".ds", ".sqd", ".con", ".cdt", ".nxe", ".nedf", ".data", ".lay", ".ns3"),
    *(".mefd", ".eeg", ".bin", ".dap", ".ahdr"),
)


def format_of(path: Path) -> str | None:
    """Name the reader for a file: one of the signatures, "other" or "text"."""
    if path.is_dir():
        return "other" if path.suffix.lower() in OTHER_SUFFIXES else None
    head = first_bytes(path)
    for name, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return name
    if re.match(_SIGNATURES["brainvision"], re.sub(rb"[^ -~]+", b"", head.replace(b"\xa0", b" "))):
        return "brainvision"  # saved again by an editor, as UTF-16 or with fixed spaces
    if path.suffix.lower() == ".cnt" and head:
        return "cnt"
    if path.suffix.lower() in OTHER_SUFFIXES:
        return "other"
    if path.suffix.lower() == ".mat" and b"\0" in head[:4]:  # version 4 has no signature
        return "matlab"
    if path.suffix.lower() == ".dat" and path.with_suffix(".dap").exists():  # Curry 7
        return "other"
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", head))
    wide = head.startswith((b"\xff\xfe", b"\xfe\xff"))
    return "text" if head.strip(b"\0") and (wide or controls <= len(head) / 100) else None


def first_bytes(path: Path, count: int = 4096) -> bytes:
    """Return the start of a file, unpacked if it is gzipped."""
    try:
        with path.open("rb") as stream:
            head = stream.read(count)
        if not head.startswith(b"\x1f\x8b"):
            return head
        with gzip.open(path) as packed:
            return packed.read(count)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        return head
    except OSError as error:
        raise StacnnError(f"{path} cannot be opened: {error.strerror}.") from error
