"""What the page may say to the session. Anything else is refused before it has any effect."""

import json
from typing import Any

from stacnn.common.errors import StacnnError

# A field is a type, a tuple of alternatives, a list of one kind of item, or a dict of fields.
_FIELDS: dict[str, dict[str, Any]] = {
    "pong": {"id": int, "time": float},
    "tick": {
        "time": float,
        "shown": [{"id": int, "index": int, "time": float, "dropped": int}],
        "ended": (int, None),
        "frames": int,
        "dropped": int,
        "period": float,
    },
    "watch": {"on": bool},
    "choose": {"paradigm": str},
    "exclude": {"names": [str]},
    "calibrate": {"text": str, "repetitions": int},
    "spell": {
        "text": str,
        "repetitions": int,
        "threshold": float,
        "language": (str, None),
        "adapt": bool,
    },
    "point": {"symbol": (str, None)},
    "ask": {"question": str},
    "pause": {"cause": str},
    **{kind: {} for kind in ("acknowledge", "measure", "resume", "stop", "train")},
    **{kind: {} for kind in ("backspace", "clear")},
}
_LARGEST = 2**53  # of JavaScript's whole numbers


def checked(text: str) -> tuple[str, dict[str, Any]]:
    """Return the type and the fields of a message in JSON."""
    try:
        fields = json.loads(text)
        kind = fields.pop("type")
        if _fits(fields, _FIELDS[kind]):
            return kind, fields
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        pass
    raise StacnnError("The page sent something that stacnn does not understand. Reload it.")


def _fits(value: Any, form: Any) -> bool:
    if isinstance(form, dict):
        same = isinstance(value, dict) and value.keys() == form.keys()
        return same and all(_fits(value[key], form[key]) for key in form)
    if isinstance(form, list):
        return isinstance(value, list) and all(_fits(item, form[0]) for item in value)
    if isinstance(form, tuple):
        return any(_fits(value, alternative) for alternative in form)
    if form in (int, float):
        return type(value) in (int, form) and abs(value) < _LARGEST
    return value is None if form is None else type(value) is form
