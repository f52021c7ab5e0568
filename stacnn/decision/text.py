"""What the symbols of a layout mean for the text."""

import re
from collections.abc import Sequence

_SPACES = {"_", " ", "␣", "space", "<space>"}
_BACKSPACES = {"<", "⌫", "bs", "<bs>", "backspace", "<backspace>"}


def is_space(symbol: str) -> bool:
    return symbol.lower() in _SPACES


def is_backspace(symbol: str) -> bool:
    return symbol.lower() in _BACKSPACES


def is_slot(symbol: str) -> bool:
    """Tell whether a symbol, such as `<1>`, is a place for a word completion."""
    return bool(re.fullmatch(r"<\d+>", symbol))


def is_command(symbol: str) -> bool:
    """Tell whether a symbol names an action in angle brackets, such as `<speak>`."""
    return bool(re.fullmatch(r"<\D.*>", symbol)) and not (is_space(symbol) or is_backspace(symbol))


def completion_slots(count: int) -> tuple[str, ...]:
    """Return the symbols that a layout needs to offer so many word completions."""
    return tuple(f"<{number}>" for number in range(1, count + 1))


def type_symbol(typed: Sequence[str], symbol: str) -> tuple[str, ...]:
    """Return the typed symbols after one more, which as a backspace deletes the last."""
    return tuple(typed[:-1]) if is_backspace(symbol) else (*typed, symbol)
