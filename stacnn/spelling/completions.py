"""Word completions: finding them, and giving them their share of the probability."""

import heapq
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from stacnn.spelling.keyboard import WORD_ENDS, present_word

LEAST_PROBABILITY = 0.01  # of a word that is worth a slot
_UPTAKE = 0.9  # how often a user takes an offered word that is the one they mean
_MOST_STEPS = 100
_LONGEST_ENDING = 24


@dataclass(frozen=True)
class Completion:
    """A word on offer.

    Attributes
    ----------
    word : str
        The whole word, to show in the slot.
    symbols : tuple of str
        What choosing it types: the rest of the word, and a space.
    """

    word: str
    symbols: tuple[str, ...]


def search_endings(following: Callable[[str], Mapping[str, float]], text: str) -> dict[str, float]:
    """Find the likeliest rests of the present word, given the next character of any text."""
    endings: dict[str, float] = {}
    frontier = [(-1.0, "")]  # a heap, the most probable first
    for _ in range(_MOST_STEPS):
        if not frontier:
            break
        negative, ending = heapq.heappop(frontier)
        shares = following(text + ending)
        if ending:
            endings[ending] = -negative * sum(shares.get(end, 0.0) for end in WORD_ENDS)
        for character, share in shares.items():
            goes_on = character not in WORD_ENDS and len(ending) < _LONGEST_ENDING
            if goes_on and -negative * share >= LEAST_PROBABILITY:
                heapq.heappush(frontier, (negative * share, ending + character))
    return endings


class Offers:
    """Fills the slots, and remembers which words the user has passed over in the present word."""

    def __init__(self) -> None:
        self._offered: dict[str, list[str]] = {}  # for each text, the words that followed it

    def fill(
        self,
        text: str,
        following: Mapping[str, float],
        endings: Mapping[str, float],
        slots: list[str],
    ) -> tuple[dict[str, float], dict[str, str]]:
        """Return the shares of characters and filled slots, and the ending in each slot.

        A word on offer takes most of its probability away from its next letter. A word that was
        on offer and not taken is probably not meant, and so makes its next letter less likely.
        """
        begun = present_word(text)
        earlier = [text[:end] for end in range(len(text) - len(begun), len(text))]
        self._offered = {one: self._offered.get(one, []) for one in earlier}
        passed = Counter(word for words in self._offered.values() for word in words)
        shares, left = dict(following), {}
        for ending, probability in endings.items():
            left[ending] = probability * (1 - _UPTAKE) ** passed[begun + ending]
            shares[ending[0]] = shares.get(ending[0], 0.0) - probability + left[ending]

        least = LEAST_PROBABILITY * sum(shares.values())
        worthy = [ending for ending in left if left[ending] >= least]
        # Choosing a word saves as many selections as its ending has letters.
        chosen = sorted(worthy, key=lambda ending: -left[ending] * len(ending))
        filled = dict(zip(slots, chosen, strict=False))
        for slot, ending in filled.items():
            shares[slot] = _UPTAKE * left[ending]
            shares[ending[0]] -= shares[slot]
        self._offered[text] = [begun + ending for ending in filled.values()]
        return {key: max(share, 0.0) for key, share in shares.items()}, filled
