"""Runs that an earlier release began, and that this one finishes."""

from pathlib import Path

from stacnn.config.data import Source
from stacnn.data.epochs import EpochSet

_FINGERPRINT = "checkpoints/data.txt"  # only those releases wrote it


def began_in_earlier_release(folder: Path) -> bool:
    return (folder / _FINGERPRINT).exists()


def has_same_data(folder: Path, epochs: EpochSet, source: Source) -> bool:
    """Tell whether the run in `folder`, which had the same settings, had these epochs."""
    stored = (folder / _FINGERPRINT).read_text(encoding="utf-8")
    if epochs.simulated and not stored.startswith("simulated "):
        # The first release hashed a simulated signal too. With `prefer` it may have been real.
        always_simulated = source.source == "simulated" and not source.prefer
        return always_simulated or stored == epochs.hash_of("digest", "onset", "label", "code")
    return stored == epochs.fingerprint
