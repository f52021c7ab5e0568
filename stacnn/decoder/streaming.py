"""A decoder's preprocessing, for a signal that arrives in pieces."""

import warnings
from bisect import insort
from collections.abc import Iterator, Sequence

import numpy as np

from stacnn.common.errors import StacnnError, check_range
from stacnn.decoder.decoder import Decoder
from stacnn.preprocessing.cutting import upper_edge
from stacnn.preprocessing.stream import EpochStream


def epoch_stream(
    decoder: Decoder,
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
    *,
    offset: float | None = None,
    name: str = "The signal",
) -> EpochStream:
    """Return the stream that makes this decoder's epochs; the defaults are those of training."""
    contents, sfreq = decoder.contents, decoder.sfreq if sfreq is None else sfreq
    check_range("sfreq", sfreq, 1, 1e6)
    band = upper_edge(decoder.sfreq, contents.settings) or decoder.sfreq / 2
    if sfreq < 2 * band:
        raise StacnnError(
            f"{name} has {sfreq:g} Hz, too few for a decoder that was trained at "
            f"{decoder.sfreq:g} Hz and uses up to {band:g} Hz. Raise the amplifier's rate."
        )
    offset = contents.reading.offset if offset is None else offset
    check_range("The offset (in seconds)", offset, -10, 10)
    return EpochStream(
        contents.channels,
        contents.settings,
        sfreq,
        ch_names,
        offset=offset,
        spread=_spread(decoder),
        name=name,
    )


def _spread(decoder: Decoder) -> np.ndarray | None:
    """Return each channel's usual amplitude. An aligned decoder has only seen white signal."""
    spread = np.fmax.reduce([one.front.spread for one in decoder._pipelines("").values()])
    if not decoder.contents.settings.align:
        return spread
    if decoder._alignment is None:
        return None
    return np.linalg.norm(np.linalg.pinv(decoder._alignment), axis=1) * np.sign(spread)


class StimulusQueue:
    """Stimuli that wait for the last sample of their epoch."""

    def __init__(self, stream: EpochStream) -> None:
        self.stream = stream
        self._waiting: list[tuple[float, int | None]] = []

    def add(self, code: int | None, onset: float) -> None:
        check_range("onset (in seconds)", float(onset), -1e12, 1e12)
        insort(self._waiting, (float(onset), code), key=lambda stimulus: stimulus[0])

    def clear(self) -> None:
        self._waiting = []

    def ready(self) -> Iterator[tuple[np.ndarray, int | None, float]]:
        """Yield (epoch, code, onset) for each complete epoch, and warn of those that are lost."""
        while self._waiting and (cut := self.stream.cut(self._waiting[0][0])):
            onset, code = self._waiting.pop(0)
            if cut.epoch is None:
                warnings.warn(f"A stimulus gives no epoch: {cut.reason}.", stacklevel=4)
            else:
                yield cut.epoch, code, onset
