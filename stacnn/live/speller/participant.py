"""What the simulated participant attends to."""

from collections.abc import Mapping, Sequence

from stacnn.live.speller.designs import Design
from stacnn.live.speller.text import Transcript


class Intention:
    """Follows the pointer, or spells a given text after the present one and corrects mistakes.

    With neither, the participant rests as a person does: the stimuli go on, and none is a target.

    Attributes
    ----------
    pointed : str or None
        The symbol under the pointer, until it has been chosen or the pointer leaves.
    """

    def __init__(self, design: Design, text: Transcript, intended: Sequence[str]) -> None:
        self._design, self._text = design, text
        self.has_text = bool(intended)
        self._before, self._intended = text.symbols, list(intended)
        self.pointed: str | None = None

    @property
    def finished(self) -> bool:
        return self.has_text and self.attended({}) is None

    def attended(self, completions: Mapping[str, Sequence[str]]) -> str | None:
        """Return the symbol to attend to now, given what each completion would type."""
        if not self.has_text:
            return self.pointed
        typed, goal = self._text.symbols, self._before + self._intended
        padded = [*goal, self._design.space]  # a completion brings its space
        if self._design.backspace and self._has_mistake(padded):
            return self._design.backspace
        for slot, symbols in completions.items():
            if len(symbols) > 1 and list(symbols) == padded[len(typed) :][: len(symbols)]:
                return slot
        return goal[len(typed)] if len(typed) < len(goal) else None

    def _has_mistake(self, goal: Sequence[str | None]) -> bool:
        """A provisional letter is left alone, for it may yet be corrected."""
        at = 0
        for entry in self._text.entries:
            if not entry.provisional and list(entry.symbols) != goal[at:][: len(entry.symbols)]:
                return True
            at += len(entry.symbols)
        return False
