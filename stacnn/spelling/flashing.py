"""Chooses the next stimulus by what is still in doubt (Kalika et al. 2017; Mainsah et al. 2018)."""

from collections.abc import Mapping, Sequence

import numpy as np

from stacnn.spelling.observations import ScoreEvidence
from stacnn.spelling.selector import Selector
from stacnn.spelling.stimulus import Stimulus
from stacnn.utils.errors import StacnnError

REST = 3  # flashes before a stimulus may return, since a response so soon after another is weak
_CONTENDER = 0.03  # a symbol so probable is left to rest, whichever stimulus would light it
_USUAL_SEPARATION = 1.5  # d' of single scores, where it has not been measured


def next_code(
    selector: Selector,
    stimuli: Mapping[int, Stimulus],
    shown: Sequence[int],
    rng: np.random.Generator,
) -> int:
    """Choose the next stimulus of an open selection, given the codes shown or scheduled so far."""
    selector.settle()
    codes, pending = list(stimuli), list(shown)
    # Scores arrive in order, so a stimulus before a scored one has lost its epoch.
    for observation in selector.evidence.observations:
        if observation.stimulus.code not in pending:
            raise StacnnError(
                "next_stimulus needs the codes of all stimuli of the present selection, in order; "
                f"code {observation.stimulus.code} was scored, and is missing there."
            )
        pending = pending[pending.index(observation.stimulus.code) + 1 :]
    [source] = selector.sources.values()
    model = source.model if isinstance(source, ScoreEvidence) else None
    index = most_telling(
        np.array([stimulus.lit for stimulus in stimuli.values()]),
        selector.probabilities,
        [codes.index(code) for code in shown],
        [codes.index(code) for code in pending],
        model.separation if model else _USUAL_SEPARATION,
        rng,
    )
    return codes[index]


def most_telling(
    lit: np.ndarray,
    probabilities: np.ndarray,
    shown: Sequence[int],
    pending: Sequence[int],
    separation: float,
    rng: np.random.Generator,
) -> int:
    """Return the stimulus that best tells apart the symbols that may still be confused.

    The doubt between two symbols is the product of their probabilities, as in the Gini impurity.
    A pending score of a stimulus that lit one and not the other is taken to leave exp(-d'² / 4) of
    it. The Bhattacharyya bound, the square root of this, spends more on improbable symbols.

    Parameters
    ----------
    lit : ndarray of bool, shape (stimuli, symbols)
    probabilities : ndarray, shape (symbols,)
        The posterior, from the scores that have arrived.
    shown : sequence of int
        The rows of `lit` that this selection has shown or scheduled, in order.
    pending : sequence of int
        Those of them whose scores are still to come.
    separation : float
        d' of single scores.
    rng : Generator
        Breaks ties.
    """
    waiting = lit[list(pending)]
    parted = (waiting[:, :, None] != waiting[:, None, :]).sum(axis=0)
    doubt = np.outer(probabilities, probabilities) * np.exp(-(separation**2) / 4 * parted)

    recent = list(shown[-min(REST, len(lit) - 1) :]) if len(lit) > 1 else []
    resting = lit[recent].any(axis=0)
    gains = (((lit & ~resting) @ doubt) * ~lit).sum(axis=1)

    allowed = np.ones(len(lit), dtype=bool)
    allowed[recent] = False
    # Every row crosses every column, so a matrix cannot let all of its symbols rest.
    sparing = allowed & ~(lit & resting & (probabilities >= _CONTENDER)).any(axis=1)
    choices = np.flatnonzero(sparing if sparing.any() else allowed)
    return int(rng.choice(choices[gains[choices] >= 0.999 * gains[choices].max()]))
