"""A MkDocs hook that puts a table of keys in place of a line such as `::: conf/data/base.yaml`.

Defaults and meanings come from the config's values and comments.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stacnn.utils.config import CONF_DIR, MODEL_SECTIONS

_LINE = re.compile(r"( *)(\w+): ??(\S.*?)??(?:  # (.*))?")
_NO_SETTINGS = {"defaults", "hydra", "name", "scheme", "_target_"}


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"(?m)^::: conf/(.*)$", lambda line: _section(line[1]), markdown)


def _section(pattern: str) -> str:
    paths = sorted(CONF_DIR.glob(pattern), key=lambda path: (path.stem != "base", path))
    parts = []
    for path in paths:
        if rows := [f"| {' | '.join(row)} |" for row in keys_of(path)]:
            if paths[1:] and path.stem != "base":
                parts.append(f"### {path.parent.name}={path.stem}")
            head = ["| Key | Default | Meaning |", "|---|---|---|"]
            parts.append("\n".join([*head, *rows]))
    return "\n\n".join(parts)


def keys_of(path: Path) -> Iterator[tuple[str, str, str]]:
    """Yield each key of a config with its default and its meaning.

    The meaning is the comment behind the key, or else the one right above it.
    """
    group = [] if path.parent == CONF_DIR else [path.parent.name]
    skipped = _NO_SETTINGS | (set(MODEL_SECTIONS.values()) if group == ["model"] else set())
    above: list[str] = []
    names: list[str] = []
    for line in path.read_text("utf-8").splitlines():
        if line.lstrip().startswith("# "):
            above.append(line.lstrip()[2:])
            continue
        if match := _LINE.fullmatch(line):
            indent, name, value, behind = match.groups()
            names = [*names[: len(indent) // 2], name]
            if value and not skipped & set(names):
                key = ".".join(group + names)
                meaning = (behind or " ".join(above)).replace("|", r"\|").replace("*", r"\*")
                yield f"`{key}`", f"`{_fallback(value)}`", meaning
        above = []


def _fallback(value: str) -> str:
    """Return what `${oc.select:KEY,VALUE}` gives where no model or recipe sets that key."""
    while selection := re.fullmatch(r"\$\{oc\.select:[^,]+,(.*)\}", value):
        value = selection[1]
    return value
