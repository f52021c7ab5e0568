"""Typing with a decoder, one stimulus at a time."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from stacnn.decision.stopping import Decision, is_sure
from stacnn.decoder.decoder import Decoder
from stacnn.errors import StacnnError, check_range
from stacnn.paradigms.codebook import as_text


class Speller:
    """Turns a stream of epochs into symbols, and stops each selection once it is sure."""

    def __init__(
        self,
        decoder: Decoder,
        *,
        threshold: float | None = None,
        language: Any = None,
        adapt: bool = False,
    ) -> None:
        if language is not None or adapt:
            raise StacnnError("This speller has no language prior and no adaptation yet.")
        self.decoder, self._contents = decoder, decoder._contents
        self.threshold = self._contents.stop_threshold if threshold is None else threshold
        check_range("threshold", self.threshold, 0, 1)
        self._pipelines = decoder._pipelines("")
        self._typed: list[str] = []
        self._selection = 0
        self._flashes: list[tuple[np.ndarray, int, float, int, float]] = []
        self._last: Decision | None = None

    @property
    def text(self) -> str:
        return as_text(self._typed)

    def add_epoch(self, epoch: np.ndarray, code: int | None, onset: float) -> Decision:
        if self._last is not None and self._last.final:
            return self._last
        codebook = self._contents.codebook
        stage = self._contents.stages.get(code, min(self._pipelines))
        x = np.array(epoch, dtype=np.float32)
        score = float(self._pipelines[stage].score(x[None])[0])
        if codebook is not None:
            codebook.matrix([code])
        self._flashes.append((x, code, onset, stage, score))
        count = len(self._flashes)
        if codebook is None:
            chance = float(self._pipelines[stage].probability(np.array(score)))
            self._last = Decision(
                self._selection, None, chance, count, False, False, (), np.empty(0), score
            )
            return self._last
        X, codes, onsets, stages, scores = map(np.array, zip(*self._flashes, strict=True))
        lit, total = codebook.matrix(codes), np.zeros(len(codebook.symbols))
        for one in np.unique(stages):
            rows = stages == one
            whole = self._pipelines[one].sequence_evidence(X[rows], onsets[rows], lit[rows])
            total += scores[rows] @ lit[rows] if whole is None else whole
        posterior = softmax(total)
        best, sure = int(posterior.argmax()), bool(is_sure(posterior, self.threshold))
        self._last = Decision(
            self._selection,
            codebook.symbols[best],
            float(posterior[best]),
            count,
            False,
            sure,
            codebook.symbols,
            posterior,
            score,
        )
        if sure:
            self.finish()
        return self._last

    def finish(self) -> Decision | None:
        if self._last is None or self._last.final or self._last.symbol is None:
            return None
        self._typed.append(self._last.symbol)
        self._last = replace(self._last, final=True)
        return self._last

    def new_selection(self) -> None:
        self._selection += bool(self._flashes)
        self._flashes, self._last = [], None

    def new_text(self) -> None:
        self.new_selection()
        self._typed = []
