"""Making sure that a run goes on with the recordings that it began with."""

import json
from pathlib import Path

from stacnn.compat import runs as earlier
from stacnn.config.data import DataSpec
from stacnn.config.resuming import stored_config
from stacnn.data.epochs import EpochSet
from stacnn.data.load import load_epochs
from stacnn.run.folder import FINISHED
from stacnn.utils.errors import StacnnError
from stacnn.utils.files import write_text

_FINGERPRINT = "checkpoints/fingerprint.txt"  # of an unfinished run; a finished one's is a metric


def remember_data(folder: Path, fingerprint: str) -> None:
    write_text(folder / _FINGERPRINT, fingerprint)


def _stored_fingerprint(folder: Path) -> str | None:
    if (folder / FINISHED).exists():
        return json.loads((folder / FINISHED).read_text(encoding="utf-8")).get("data_fingerprint")
    path = folder / _FINGERPRINT
    return path.read_text(encoding="utf-8") if path.exists() else None


def check_same_data(folder: Path, fingerprint: str, epochs: EpochSet, data: DataSpec) -> None:
    """Refuse to resume the run in `folder` on other recordings than it began with."""
    if earlier.began_in_earlier_release(folder):
        same = earlier.has_same_data(folder, epochs, data.source)
    else:
        same = _stored_fingerprint(folder) in (None, fingerprint)
    if not same:
        raise StacnnError(
            f"The recordings have changed since the run in {folder} began, so it cannot be "
            "resumed. Choose another out=, or start again with overwrite=true."
        )


def check_jobs_data(jobs: list[Path]) -> None:
    """Refuse to resume a sweep if any of its jobs would now read other recordings."""
    fingerprints: dict[str, str] = {}  # jobs that differ only in their models are read once
    for job in jobs:
        if (stored := _stored_fingerprint(job)) is None:
            continue
        data = DataSpec.from_config(stored_config(job)["data"])
        if repr(data) not in fingerprints:
            fingerprints[repr(data)] = load_epochs(data).epochs.fingerprint
        if stored != fingerprints[repr(data)]:
            raise StacnnError(
                f"The recordings have changed since the job in {job} began, so the sweep cannot "
                "be resumed: its old and new jobs could not be compared. Choose another out=, or "
                "start again with overwrite=true."
            )
