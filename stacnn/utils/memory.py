"""Refusing at once what cannot fit in memory."""

import os
from pathlib import Path

from stacnn.utils.errors import StacnnError

_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """Return the bytes that this process may use: STACNN_MEMORY_GB, or what the machine has."""
    if stated := os.environ.get("STACNN_MEMORY_GB"):
        try:
            return float(stated) * 1e9
        except ValueError:
            raise StacnnError(f"STACNN_MEMORY_GB must be a number; got {stated!r}.") from None
    limits = [float("inf")]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in map(Path, _GROUP_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    limit = memory_limit()
    if n_bytes > limit:
        raise StacnnError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB of memory, and there are "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )
