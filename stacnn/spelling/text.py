"""What the symbols of a layout mean for the text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Text:
    """The symbols typed so far.

    Attributes
    ----------
    symbols : tuple of str
    completions : tuple of range
        The places that each word completion filled, so that one backspace takes it back.
    """

    symbols: tuple[str, ...] = ()
    completions: tuple[range, ...] = ()

    def after(self, symbol: str) -> "Text":
        """Return the text after one more symbol, which as a backspace deletes."""
        last = self.completions[-1] if self.completions else None
        if last and last.stop == len(self.symbols) and is_backspace(symbol):
            return self.replaced(self.symbols[: last.start])
        return self.replaced(type_symbol(self.symbols, symbol))

    def completed(self, ending: tuple[str, ...]) -> "Text":
        """Return the text after a word completion."""
        places = range(len(self.symbols), len(self.symbols) + len(ending))
        return Text(self.symbols + ending, (*self.completions, places))

    def replaced(self, symbols: tuple[str, ...]) -> "Text":
        """Return another text, in which the completions that still stand can be taken back."""
        kept = [one for one in self.completions if symbols[: one.stop] == self.symbols[: one.stop]]
        return Text(symbols, tuple(kept))
