"""What the page may say to the session. Anything else is refused before it has any effect."""

import json
from typing import Any

from stacnn.utils.errors import StacnnError

# A message about settings names only those that it changes.
_SETTINGS = {
    "calibration_text": str,
    "calibration_repetitions": int,
    "text": str,
    "repetitions": int,
    "threshold": float,
    "language": (str, None),
    "adapt": bool,
    "rest": bool,
    "flashing": str,
    "own_texts": bool,
}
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
    "go": {"step": str},
    "choose": {"paradigm": str},
    "exclude": {"names": [str]},
    "fast_forward": {"on": bool},
    "set": _SETTINGS,
    "calibrate": {"text": str, "repetitions": int},
    "spell": _SETTINGS,
    "point": {"symbol": (str, None)},
    "ask": {"question": str},
    "pause": {"cause": str},
    **{kind: {} for kind in ("acknowledge", "measure", "resume", "stop", "train")},
    **{kind: {} for kind in ("backspace", "withdraw", "clear", "undo", "speak")},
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
        whole = isinstance(value, dict) and (form is _SETTINGS or value.keys() == form.keys())
        return whole and all(key in form and _fits(value[key], form[key]) for key in value)
    if isinstance(form, list):
        return isinstance(value, list) and all(_fits(item, form[0]) for item in value)
    if isinstance(form, tuple):
        return any(_fits(value, alternative) for alternative in form)
    if form in (int, float):
        return type(value) in (int, form) and abs(value) < _LARGEST
    return value is None if form is None else type(value) is form
