"""What a person has written: kept in files, so that it outlasts runs and the server."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from stacnn.spelling.text import is_backspace, is_space
from stacnn.utils.errors import StacnnError
from stacnn.utils.files import write_text

# Symbols that are actions. A layout may hold any of them.
DELETE_WORD, UNDO, SPEAK, PAUSE = COMMANDS = ("<word>", "<undo>", "<speak>", "<pause>")
BACKSPACE, CLEAR = "<", "<clear>"
STEPS_FILE, TEXT_FILE = "text.json", "text.txt"
_NO_ANSWER = "(no answer)"


@dataclass(frozen=True)
class Step:
    """A selection or a key press that may have changed the text.

    Attributes
    ----------
    symbol : str or None
        None if the selection gave nothing.
    sure : bool
        False for a guess.
    provisional : bool
        Later selections may still correct it.
    completion : sequence of str
        The symbols that it stands for, if it completes a word.
    question : str or None
        What it answers; "" for a question that was only asked aloud.
    """

    symbol: str | None
    sure: bool = True
    provisional: bool = False
    completion: Sequence[str] = ()
    question: str | None = None

    @property
    def symbols(self) -> Sequence[str]:
        return self.completion or ([] if self.symbol is None else [self.symbol])


class Transcript:
    """The steps so far, and the text that they give.

    The text is always worked out from all the steps, so that any of them can be undone or
    corrected later.

    Parameters
    ----------
    folder : Path
        Gets `text.json`, with the steps, and `text.txt`, for people to read.
    words : bool
        Whether the symbols are words, which stand apart, and not characters.
    earlier : Path, optional
        Another session's folder, whose text to go on with if `folder` has none.

    Attributes
    ----------
    entries : list of Step
        Those that the present text consists of.
    copy : Path or None
        A further file to keep the present text in.
    error : OSError or None
        Why the last change was not saved. A full disk must not take a person's voice away.
    """

    def __init__(self, folder: Path, words: bool, earlier: Path | None = None) -> None:
        self._folder, self._words = folder, words
        self.copy: Path | None = None
        self.error: OSError | None = None
        self._spoken = ""
        paths = [place / STEPS_FILE for place in (folder, earlier) if place]
        self._steps = next((_read_steps(path) for path in paths if path.exists()), [])
        self._replay()

    @property
    def symbols(self) -> list[str]:
        return [symbol for entry in self.entries for symbol in entry.symbols]

    @property
    def all_texts(self) -> list[str]:
        """The texts that were cleared, oldest first, and the present one."""
        return [self._written(entries) for entries in [*self._cleared, self.entries] if entries]

    @property
    def document(self) -> str:
        """The cleared texts and the present one, with guesses in square brackets."""
        texts = [self._written(entries, marked=True) for entries in [*self._cleared, self.entries]]
        return "\n\n".join(filter(None, texts)) + "\n"

    def add(self, step: Step) -> int:
        """Take a step, and return its number."""
        self._steps.append(step)
        self._changed()
        return len(self._steps) - 1

    def correct(self, number: int, **changes: Any) -> None:
        """Change an earlier step, and with it whatever followed from it."""
        if (corrected := replace(self._steps[number], **changes)) != self._steps[number]:
            self._steps[number] = corrected
            self._changed()

    def to_speak(self) -> str:
        """Return the sentences that have not been spoken yet, or else the last one again."""
        if self.entries and self.entries[-1].question is not None:
            return self._written(self.entries[-1:])
        text = self._written(self.entries).strip()
        starts = [0, *(match.end() for match in re.finditer(r"[.?!]\s+", text))]
        start = max(at for at in starts if self._spoken.startswith(text[:at].rstrip()))
        self._spoken = text
        return text[start:]

    def _changed(self) -> None:
        self._replay()
        try:
            write_text(self._folder / STEPS_FILE, json.dumps([vars(one) for one in self._steps]))
            write_text(self._folder / TEXT_FILE, self.document)
            if self.copy:
                write_text(self.copy, self._written(self.entries, marked=True) + "\n")
            self.error = None
        except OSError as error:
            self.error = error

    def _replay(self) -> None:
        entries: list[Step] = []
        self._cleared: list[list[Step]] = []
        changes: list[tuple[Step, int, list[Step]]] = []  # with where each cut, and what
        for step in self._steps:
            if step.symbol == UNDO and changes:
                undone, kept, removed = changes.pop()
                entries[kept:] = removed
                if undone.symbol == CLEAR:
                    self._cleared.pop()
                continue
            kept, added = self._effect(step, entries)
            if added or kept < len(entries):
                changes.append((step, kept, entries[kept:]))
                if step.symbol == CLEAR:
                    self._cleared.append(entries[kept:])
                entries[kept:] = added
        self.entries = entries
        self.state = {
            "typed": [vars(entry) | {"text": self._characters(entry)} for entry in entries],
            "plain_text": self._written(entries),
            "can_undo": bool(changes),
        }

    def _effect(self, step: Step, entries: list[Step]) -> tuple[int, list[Step]]:
        """Return how many entries a step keeps, and what it adds after them."""
        if step.symbol == CLEAR:
            return 0, []
        if step.symbol == DELETE_WORD and not self._words:
            return _start_of_last_word(entries), []
        if step.symbol == DELETE_WORD or is_backspace(step.symbol or ""):
            return max(len(entries) - 1, 0), []
        writes = step.question is not None or step.symbol not in (None, *COMMANDS)
        return len(entries), [step] if writes else []

    def _characters(self, entry: Step) -> str:
        return "".join(" " if is_space(one) else one for one in entry.symbols) or _NO_ANSWER

    def _written(self, entries: list[Step], marked: bool = False) -> str:
        parts = []
        for entry in entries:
            part = self._characters(entry)
            if marked and (entry.provisional or not entry.sure):
                part = f"[{part}]"
            if entry.question is not None:
                parts.append(f"{entry.question} {part}\n".lstrip())
            else:
                parts.append(f"{part} " if self._words else part)
        return "".join(parts)[:-1] if self._words else "".join(parts)


def _start_of_last_word(entries: list[Step]) -> int:
    """Return the index of the entry at which the last word begins, spaces after it or not."""
    at = len(entries)
    while at and all(map(is_space, entries[at - 1].symbols)):
        at -= 1
    at = max(at - 1, 0)
    while at and not is_space(entries[at - 1].symbols[-1]):
        at -= 1
    return at


def _read_steps(path: Path) -> list[Step]:
    """What was provisional when the server ended will never be judged again, and is a guess."""
    try:
        steps = [Step(**fields) for fields in json.loads(path.read_text(encoding="utf-8"))]
    except (ValueError, TypeError) as error:
        raise StacnnError(
            f"{path} is damaged. Remove it to begin with an empty text, and first copy "
            f"{TEXT_FILE} beside it, which holds what was written."
        ) from error
    return [replace(one, provisional=False, sure=one.sure and not one.provisional) for one in steps]
