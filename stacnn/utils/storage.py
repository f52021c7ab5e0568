"""Files of tensors and plain values, which are never run as code."""

import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch

from stacnn.utils.files import atomic_path


class DamagedFile(Exception):
    pass


def as_tensors(value: Any) -> Any:
    """Replace NumPy's arrays and numbers, which a safe load refuses, in nested dicts and lists."""
    if isinstance(value, dict):
        return {key: as_tensors(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(as_tensors(item) for item in value)
    if isinstance(value, np.ndarray):
        return torch.tensor(value)
    return value.item() if isinstance(value, np.generic) else value


def as_arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: as_arrays(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(as_arrays(item) for item in value)
    return value.numpy() if isinstance(value, torch.Tensor) else value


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
