"""Commands that are printed for the user to paste."""

import re
import shlex
import sys
from collections.abc import Iterable


def join(words: Iterable[object]) -> str:
    """Quote words for this system's shell. cmd.exe knows only double quotes."""
    if sys.platform != "win32":
        return shlex.join(map(str, words))
    return " ".join(_quoted_for_windows(str(word)) for word in words)


def _quoted_for_windows(word: str) -> str:
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # Backslashes count double before a quote, and two quotes stand for one.
    return '"' + re.sub(r'(\\*)("|$)', r"\1\1\2\2", word) + '"'
