"""One set of channels for recordings that were made with different caps."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stacnn.data.shelf import WithSignals
from stacnn.io.recording import Recording
from stacnn.preprocessing.channels import Channels, abridged, choose_channels
from stacnn.preprocessing.settings import UNITS, Preprocessing
from stacnn.utils.electrodes import electrode_directions, electrode_key, find_names
from stacnn.utils.errors import StacnnError, suggest
from stacnn.utils.options import as_list

_RULES = ("shared", "union")
_MOST_NAMED = 10


def join_montages(
    recordings: Sequence[Recording], settings: Preprocessing
) -> tuple[Channels, list[str]]:
    """Choose channels by `data.channels`, and note what each cap lacks or loses.

    Unless the user says otherwise, files are cut down to the channels that they share, and sources
    keep all of theirs. Which channels these are does not depend on the order of the recordings.
    """
    has_sources = bool(recordings[0].source)
    rule = settings.channels if settings.channels is not None else _RULES[has_sources]
    listed = None if rule in _RULES or settings.modality == "eog" else as_list(rule)
    caps, notes = [], []
    for owner, own in _by_cap(recordings):
        wanted = listed
        if listed is not None and has_sources:
            wanted = _found(listed, own[0].signal.ch_names)
            if not wanted:
                raise StacnnError(
                    f"{owner} has none of data.channels; it has "
                    f"{abridged(own[0].signal.ch_names)}. Name its channels with rename."
                )
        channels, left_out = choose_channels(WithSignals(own), replace(settings, channels=wanted))
        caps.append((owner, channels))
        notes += [f"{owner}: {note}" for note in left_out] if has_sources else left_out
    if listed is not None and has_sources:
        _check_listed(listed, recordings)

    joined = _shared(caps) if rule == "shared" else _union([channels for _, channels in caps])
    if listed is not None:
        order = [at for at in find_names(listed, joined.names) if at is not None]
        joined = joined.only(list(dict.fromkeys([*order, *range(len(joined.names))])))
    notes += [note for owner, own in caps for note in _differences(owner, own, joined)]
    may_lack = rule == "union" or (listed is not None and has_sources)
    differ = any(len(own.names) < len(joined.names) for _, own in caps)
    return replace(joined, optional=may_lack and (differ or settings.channels == "union")), notes


def _by_cap(recordings: Sequence[Recording]) -> list[tuple[str, list[Recording]]]:
    """Group recordings by their source and their electrodes, and name each group."""
    groups: dict[tuple, list[Recording]] = {}
    for one in recordings:
        types = zip(one.signal.ch_names, one.signal.get_channel_types(), strict=True)
        electrodes = frozenset(electrode_key(name) for name, kind in types if kind in UNITS)
        groups.setdefault((one.source, electrodes), []).append(one)
    caps_of = Counter(source for source, _ in groups)

    def name(source: str, own: list[Recording]) -> str:
        if source and caps_of[source] == 1:
            return f"Source {source}"
        others = len({one.file for one in own}) - 1
        return own[0].file + (f" (and {others} more like it)" if others else "")

    return [(name(source, own), own) for (source, _), own in groups.items()]


def _found(wanted: Sequence, names: Sequence[str]) -> list:
    return [
        one for one, at in zip(wanted, find_names(wanted, names), strict=True) if at is not None
    ]


def _others(wanted: Sequence, names: Sequence[str]) -> list:
    found = _found(wanted, names)
    return [one for one in wanted if one not in found]


def _check_listed(listed: list, recordings: Sequence[Recording]) -> None:
    names = list(dict.fromkeys(name for one in recordings for name in one.signal.ch_names))
    if unknown := _others(listed, names):
        raise StacnnError(
            f"data.channels names {unknown[0]}, which no source has."
            f"{suggest(unknown[0], [*names, *_RULES])} The channels are {abridged(names)}."
        )


def _shared(caps: list[tuple[str, Channels]]) -> Channels:
    """Keep what all have, in the order of the smallest cap."""
    owner, joined = min(caps, key=lambda cap: (len(cap[1].names), sorted(cap[1].names)))
    for other, own in caps:
        kept = _found(joined.names, own.names)
        narrowed = joined.only([joined.names.index(name) for name in kept])
        if not narrowed.signal:
            raise StacnnError(
                f"No channel is in all recordings: {other} has {abridged(own.names, _MOST_NAMED)}, "
                f"and none of {abridged(joined.names, _MOST_NAMED)}, as in {owner}. Match the "
                "names with data.rename, or keep all channels with data.channels=union."
            )
        joined = narrowed
    return joined


def _union(caps: list[Channels]) -> Channels:
    """Begin with the largest cap, and add what each of the others brings."""
    joined, *others = sorted(caps, key=lambda cap: (-len(cap.names), sorted(cap.names)))
    for own in others:
        new = own.only([own.names.index(name) for name in _others(own.names, joined.names)])
        joined = replace(
            joined,
            names=joined.names + new.names,
            types=joined.types + new.types,
            positions=joined.positions + new.positions,
        )
    return joined


def _differences(owner: str, own: Channels, joined: Channels) -> list[str]:
    notes = []
    if lost := _others(own.names, joined.names):
        notes.append(
            f"{owner} loses {len(lost)} of its {len(own.names)} channels, which others lack: "
            f"{abridged(lost, _MOST_NAMED)}. data.channels=union keeps them."
        )
    if lacking := _others(joined.names, own.names):
        notes.append(
            f"{owner} lacks {len(lacking)} of the {len(joined.names)} channels: "
            f"{abridged(lacking, _MOST_NAMED)}."
        )
        if _is_unplaced(own):
            notes[-1] += " Its own are no electrodes' names. Check data.rename."
    return notes


def _is_unplaced(channels: Channels) -> bool:
    """Tell whether EEG channels go by numbers, which match no other cap's."""
    eeg = [n for n, kind in zip(channels.names, channels.types, strict=True) if kind == "eeg"]
    return bool(eeg) and bool(np.isnan(electrode_directions(eeg)).all())
