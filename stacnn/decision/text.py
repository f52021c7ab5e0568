"""What the symbols of a layout mean for the text."""

from collections.abc import Sequence

_SPACES = {"_", " ", "␣", "space", "<space>"}
_BACKSPACES = {"<", "⌫", "bs", "<bs>", "backspace", "<backspace>"}


def is_space(symbol: str) -> bool:
    return symbol.lower() in _SPACES


def is_backspace(symbol: str) -> bool:
    return symbol.lower() in _BACKSPACES


def type_symbol(typed: Sequence[str], symbol: str) -> tuple[str, ...]:
    """Return the typed symbols after one more, which as a backspace deletes the last."""
    return tuple(typed[:-1]) if is_backspace(symbol) else (*typed, symbol)
