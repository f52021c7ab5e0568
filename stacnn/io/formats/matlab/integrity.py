"""Checking the structure of a version 5 MAT-file, since SciPy can crash on a damaged one."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from stacnn.io.guards import check_fits, library_errors

_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 4, 5, 15
_COMPLEX = 0x800


def check_structure(path: Path) -> None:
    with library_errors(path, "a MATLAB file"):
        check_fits(path, path.stat().st_size / 4)
        content = memoryview(path.read_bytes())
        if content[:8] != b"MATLAB 5":
            return
        order = "<" if content[126:128] == b"IM" else ">"
        for kind, body in _elements(content[128:], order):
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(body[:4096], 8)
                size = struct.unpack(f"{order}II", tag)[1]
                check_fits(path, size / 4)
                unpacked = zlib.decompressobj().decompress(body, size + 16)
                kind, body = next(_elements(memoryview(unpacked), order))
            _check_matrix(kind, body, order)


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, at)
        if kind >> 16:  # up to four bytes share the tag
            yield kind & 0xFFFF, content[at + 4 : at + 8][: kind >> 16]
            at += 8
            continue
        if at + 8 + size > len(content):
            raise ValueError("it ends in the middle of a variable")
        yield kind, content[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(kind: int, body: memoryview, order: str) -> None:
    _require(kind == _MATRIX)
    if not len(body):
        return
    (flags_kind, flags), *parts = _elements(body, order)
    _require(flags_kind in _NUMBERS and len(flags) == 8)
    word = struct.unpack_from(f"{order}I", flags)[0]
    array_class = word & 0xFF
    if array_class > _LAST_NUMERIC:  # function handles and class instances, which no layout uses
        return
    (_, shape), _, *parts = parts
    size = math.prod(struct.unpack(f"{order}{len(shape) // 4}i", shape))
    if array_class in (_STRUCT, _OBJECT):
        (_, name_length), (_, names), *parts = parts[array_class == _OBJECT :]
        n_fields = len(names) // max(struct.unpack(f"{order}i", name_length)[0], 1)
        _require(n_fields > 0 or size < 10**6)
        size *= n_fields
    if array_class in (_CELL, _STRUCT, _OBJECT):
        _require(len(parts) == size)
        for part in parts:
            _check_matrix(*part, order)
        return
    n_parts = (3 if array_class == _SPARSE else 1) + bool(word & _COMPLEX)
    _require(len(parts) == n_parts and all(kind in _NUMBERS for kind, _ in parts))
    _require(len(shape) >= 8 and (array_class != _CHAR or size <= max(len(body), 10**6)))


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("a variable is malformed")
