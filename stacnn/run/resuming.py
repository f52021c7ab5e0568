"""Making sure that a run goes on with the recordings that it began with."""

import json
from pathlib import Path

from stacnn.data.load import load_epochs
from stacnn.data.settings import DataSpec
from stacnn.run.folder import FINISHED
from stacnn.run.stored_config import config_to_resume, stored_config
from stacnn.utils.errors import StacnnError
from stacnn.utils.files import write_text
from stacnn.utils.migrations import earlier_fingerprint

_FINGERPRINT = "checkpoints/fingerprint.txt"  # of an unfinished run; a finished one's is a metric


def remember_data(folder: Path, fingerprint: str) -> None:
    write_text(folder / _FINGERPRINT, fingerprint)


def _stored_fingerprint(folder: Path) -> str | None:
    if (folder / FINISHED).exists():
        return json.loads((folder / FINISHED).read_text(encoding="utf-8")).get("data_fingerprint")
    if (path := folder / _FINGERPRINT).exists():
        return path.read_text(encoding="utf-8")
    has_begun = (folder / "config.yaml").exists()
    return earlier_fingerprint(folder, stored_config(folder)) if has_begun else None


def check_same_data(folder: Path, fingerprint: str) -> None:
    """Refuse to resume the run in `folder` on other recordings than it began with."""
    if _stored_fingerprint(folder) not in (None, fingerprint):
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
        data = DataSpec.from_config(config_to_resume(job)["data"])
        if repr(data) not in fingerprints:
            fingerprints[repr(data)] = load_epochs(data).epochs.fingerprint
        if stored != fingerprints[repr(data)]:
            raise StacnnError(
                f"The recordings have changed since the job in {job} began, so the sweep cannot "
                "be resumed: its old and new jobs could not be compared. Choose another out=, or "
                "start again with overwrite=true."
            )
