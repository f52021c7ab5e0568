"""Checked access to the fields of a MATLAB struct."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stacnn.utils.errors import StacnnError


@dataclass
class Struct:
    path: Path
    fields: dict[str, Any]

    def has(self, *names: str) -> bool:
        return all(name in self.fields for name in names)

    def in_name(self, pattern: str) -> str:
        """Return the subject or session that the pattern's group finds in the file's name."""
        found = re.match(pattern, self.path.stem, re.IGNORECASE)
        return found[1].lstrip("0") if found else ""

    def unexpected(self, problem: str) -> StacnnError:
        return StacnnError(
            f"{self.path}: {problem}. The file is damaged or differs from the published layout; "
            "fetch it again, or export it as EDF, EEGLAB or CSV."
        )

    def structs(self, name: str) -> list["Struct"]:
        """Return a struct, or an array of them, as a list."""
        value = self.fields.get(name)
        if isinstance(value, np.ndarray) and value.dtype == object:
            value = list(value.ravel())
        items: list[Any] = value if isinstance(value, list) else [value]
        if not all(isinstance(item, dict) or hasattr(item, "_fieldnames") for item in items):
            return []
        # SciPy leaves the structs within some cell arrays as objects.
        return [Struct(self.path, getattr(item, "__dict__", item)) for item in items]

    def struct(self, name: str) -> "Struct":
        if len(found := self.structs(name)) != 1:
            raise self.unexpected(f"{name} is not one struct")
        return found[0]

    def array(self, name: str, ndim: int, length: int | None = None) -> np.ndarray:
        value = self.fields.get(name)
        array = np.asarray(value if isinstance(value, np.ndarray | np.number | float | int) else "")
        array = np.atleast_1d(array) if ndim == 1 else array
        if array.dtype.kind not in "fiub" or array.ndim != ndim:
            raise self.unexpected(f"{name} is not an array of numbers with {ndim} dimensions")
        if length is not None and len(array) != length:
            raise self.unexpected(f"{name} has {len(array)} values where {length} are expected")
        return array

    def integers(self, name: str, length: int | None = None) -> np.ndarray:
        return self.whole(name, self.array(name, 1, length))

    def whole(self, name: str, values: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            integers = values.astype(np.int64)
            if (integers != values).any():
                raise self.unexpected(f"{name} holds other values than whole numbers")
        return integers

    def number(self, name: str) -> float:
        return float(self.array(name, 0))

    def texts(self, name: str) -> list[str]:
        if name not in self.fields:
            raise self.unexpected(f"{name} is missing")
        return [str(item).strip() for item in np.array(self.fields[name], dtype=object).ravel()]

    def onsets(self, name: str, n_samples: int) -> np.ndarray:
        """Return MATLAB's positions, which count from 1, as rising sample indices."""
        samples = self.integers(name) - 1
        if (samples < 0).any() or (samples >= n_samples).any() or (np.diff(samples) < 0).any():
            raise self.unexpected(f"{name} does not hold rising positions within the signal")
        return samples
