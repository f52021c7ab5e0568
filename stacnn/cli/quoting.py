"""Quoting what Hydra's grammar would reject or misread, so that plain paths simply work."""

import glob
import re
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from stacnn.utils.files import user_path

_FOLDERS = ("out", "data.root", "hydra.run.dir", "hydra.sweep.dir")
_FILES = ("data.files", "data.test_files", "data.events", "data.eog_calibration", "init")
_LEFT_ALONE = re.compile(r"""null|\[\]|(['"]).*\1|.*\$\{.*""")
_ITEM = re.compile(r"""\s*'[^']*'|\s*"[^"]*"|[^,]+""")
# An unclosed list, a mapping or a function is a slip in Hydra's grammar, not text.
_GRAMMAR = re.compile(r"""\[[^\]]*|[{'"].*|(choice|range|interval|tag|int|glob)\(.*""")


def quote(text: object) -> str:
    return QuotedString(str(text), Quote.double).with_quotes()


def quoted(word: str, multirun: bool) -> str:
    """Return a key=value word with its value in quotes where it needs them."""
    key, equals, value = word.partition("=")
    if word in ("logger=null", "logger=false", "callbacks=null"):
        return f"{key}=none"  # Hydra takes no null for a group
    if not value or _LEFT_ALONE.fullmatch(value):
        return word
    if key.lstrip("+") == "hydra.run.dir" and value.startswith("~"):
        return f"{key}={quote(user_path(value))}"  # Hydra would make a folder called ~
    if key.lstrip("+") in _FOLDERS or (key in _FILES and _is_one_path(value, multirun)):
        return word if _is_text(word) else f"{key}={quote(value)}"
    if key not in _FILES and (_parses(word) or _GRAMMAR.fullmatch(value)):
        return word
    listed = value.startswith("[") and value.endswith("]")
    items = [item.strip() for item in _ITEM.findall(value[1:-1] if listed else value)]
    fine = _is_text if key in _FILES else _parses
    joined = ",".join(
        item if item.startswith(("'", '"')) or fine(f"key={item}") else quote(item)
        for item in items
    )
    return key + equals + (f"[{joined}]" if listed or (key in _FILES and not multirun) else joined)


def _is_one_path(value: str, multirun: bool) -> bool:
    if _exists(value):
        return True
    if value.startswith("[") and value.endswith("]"):
        return False
    return "," not in value or not (multirun or all(map(_exists, value.split(","))))


def _exists(path: str) -> bool:
    pattern = re.sub(r"^~(?=/)", lambda _: str(Path.home()), path.strip()).replace("[", "[[]")
    return next(glob.iglob(pattern, recursive=True), None) is not None  # noqa: PTH207


def _parses(word: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([word])
    except HydraException:
        return False
    return True


def _is_text(word: str) -> bool:
    """Whether Hydra takes the value as the very text that it is."""
    if not _parses(word):
        return False
    return OverridesParser.create().parse_override(word).value() == word.partition("=")[2]
