"""Files of tensors and plain values, which are never run as code."""

import io
import zipfile
from pathlib import Path
from typing import Any

import torch

from stacnn.files import atomic_path


class DamagedFile(Exception):
    pass


def save_tensors(state: dict[str, Any], path: Path) -> None:
    # Through memory, because torch reports a full disk as an obscure RuntimeError.
    buffer = io.BytesIO()
    torch.save(state, buffer)
    with atomic_path(path) as partial:
        partial.write_bytes(buffer.getbuffer())


def load_tensors(path: Path) -> Any:
    content = io.BytesIO(path.read_bytes())
    try:
        # torch does not verify the checksums that it writes.
        with zipfile.ZipFile(content) as archive:
            if archive.testzip() is not None:
                raise ValueError("a checksum is wrong")
        content.seek(0)
        return torch.load(content, map_location="cpu", weights_only=True)
    except Exception as error:
        raise DamagedFile from error
