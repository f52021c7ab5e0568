"""A decoder's preprocessing, for a signal that arrives in pieces."""

from bisect import insort
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any, Generic, TypeVar

import numpy as np

from stacnn.decoder.decoder import Decoder
from stacnn.preprocessing.cutting import band_problem
from stacnn.preprocessing.stream import Cut, EpochStream
from stacnn.utils.errors import StacnnError, check_range

Item = TypeVar("Item")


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
    if problem := band_problem(name, sfreq, decoder.sfreq, contents.settings):
        raise StacnnError(problem)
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


class StimulusQueue(Generic[Item]):
    """Holds stimuli, in order, until the last sample of their epoch has come.

    Parameters
    ----------
    stream : EpochStream, optional
        The signal. Without one, nothing has to wait.
    """

    def __init__(self, stream: EpochStream | None) -> None:
        self._stream = stream
        self._waiting: list[tuple[Any, float | None, Item]] = []

    def __len__(self) -> int:
        return len(self._waiting)

    def __iter__(self) -> Iterator[Item]:
        return (item for _, _, item in self._waiting)

    @property
    def cutter(self) -> EpochStream:
        """The stream, which takes the signal."""
        assert self._stream is not None
        return self._stream

    def add(self, item: Item, onset: float | None, order: Any = None) -> None:
        """Queue an item by `order`, or else by `onset`. With no onset it only waits its turn."""
        entry = onset if order is None else order, onset, item
        insort(self._waiting, entry, key=itemgetter(0))

    def clear(self) -> None:
        self._waiting = []

    def ready(self) -> Iterator[Item]:
        """Take out the items at the front that need no more signal."""
        while self._waiting and self._is_complete(self._waiting[0][1]):
            yield self._waiting.pop(0)[2]

    def cut(self, onset: float) -> Cut:
        """Return the epoch of a stimulus that is ready, or the reason why it has none."""
        cut = self.cutter.cut(onset)
        assert cut is not None
        return cut

    def _is_complete(self, onset: float | None) -> bool:
        stream = self._stream
        return stream is None or onset is None or stream.needs(onset) <= stream.n_samples
