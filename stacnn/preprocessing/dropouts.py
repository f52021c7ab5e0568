"""Where a signal is no signal: channels at the rail or missing, and steps in all channels.

Each rule judges a sample by the moments before it, so a file and a live stream agree.
"""

import numpy as np

_STILL = 0.1  # seconds for which no working channel keeps one value, or is worth bridging
_RECOVERY = 0.25  # seconds that a channel gets to come back from the rail
_JUMP, _BEFORE = 25.0, 32  # a jump is this many times the mean change over so many samples
_SETTLED = 0.02  # seconds after which a spike is over, and a step is not
_STEP_CHANNELS = 8


def context(sfreq: float) -> int:
    """Return how many earlier samples the rules need in order to judge one."""
    return _BEFORE + _still(sfreq) + round(_RECOVERY * sfreq) + settling(sfreq) + 2


def settling(sfreq: float) -> int:
    """Return the number of samples from a step to the one that confirms it."""
    return max(4, round(_SETTLED * sfreq))


def find_outages(data: np.ndarray, sfreq: float, causal: bool = True) -> np.ndarray:
    """Mark the samples of (channels, samples) at which a channel is out.

    A channel is out once it has been NaN or kept one value for 0.1 s, or has jumped to a value and
    kept that for three samples. Shorter holes are left to be bridged. Unless `causal`, the way
    into the rail is marked too.
    """
    out, still, recovery = np.zeros(data.shape, dtype=bool), _still(sfreq), round(_RECOVERY * sfreq)
    finite = np.isfinite(data)
    for row, start, stop in zip(*_runs(~finite), strict=True):
        if stop - start >= still or not start:
            out[row, start + still - 1 if causal and start else start : stop] = True

    same = (data[:, 1:] == data[:, :-1]) & finite[:, 1:]
    rows, starts, stops = _runs(same[:, 1:] & same[:, :-1])
    stops = stops + 2
    earlier = np.maximum(starts[:, None] + np.arange(-_BEFORE - 1, 1), 0)
    changes = _changes(data[rows[:, None], earlier])
    usual = changes[:, :-1].mean(axis=1)
    # In coarsely stored signal, a change by one count is no jump however calm it was before.
    lively = np.count_nonzero(changes[:, :-1], axis=1) > _BEFORE / 4
    needed = np.where(lively & (changes[:, -1] > _JUMP * usual), 3, still)
    for at in np.flatnonzero(stops - starts >= needed):
        first = starts[at] + needed[at] - 1 if causal else max(starts[at] - recovery, 0)
        out[rows[at], first : stops[at] + recovery] = True
    return out


def step_channels(picks: list[int]) -> list[int]:
    """Return the few channels that are enough to find a step in all of them."""
    return picks[:: -(-len(picks) // _STEP_CHANNELS)]


def find_steps(data: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the samples at which most of (channels, samples) jump to another level and stay.

    The electrodes' offsets drift while a recording is paused, so this is how an unmarked cut looks.
    """
    changes, wait = _changes(data), settling(sfreq)
    if len(data) < 2 or changes.shape[1] <= _BEFORE + wait:
        return np.empty(0, dtype=int)
    sums = np.cumsum(np.pad(changes, ((0, 0), (1, 0))), axis=1)
    usual = (sums[:, _BEFORE : -wait - 1] - sums[:, : -_BEFORE - wait - 1]) / _BEFORE
    jumps = (changes[:, _BEFORE:-wait] > _JUMP * usual) & (usual > 0)
    at = np.flatnonzero(jumps.sum(axis=0) > len(data) / 2) + _BEFORE + 1
    size = changes[:, at - 1]
    with np.errstate(invalid="ignore"):
        # The end of a spike is no step either, so look as far back as ahead.
        before = data[:, [at - 1, np.maximum(at - 1 - wait, 0)]]
        moved = np.abs(data[:, None, at + wait] - before).min(axis=1) > 0.75 * size
    calm = changes[:, at + wait - 1] < 0.25 * size
    return at[(jumps[:, at - _BEFORE - 1] & moved & calm).sum(axis=0) > len(data) / 2]


def dropout_reasons(dead: np.ndarray, n_missing: np.ndarray) -> np.ndarray:
    """Give each epoch its reason for being dropped, or "" if enough channels are left.

    Parameters
    ----------
    dead : ndarray of bool, shape (epochs, channels)
        The channels that are out at some time in the epoch, and so count as zero.
    n_missing : ndarray of int, shape (epochs,)
        The most channels that are NaN on any one sample.
    """
    half = dead.shape[1] / 2
    too_few = dead.sum(axis=1) >= half
    missing = (n_missing > half) | (too_few & (n_missing > 0))
    return np.select([missing, too_few], ["missing samples", "flat"], "").astype(object)


def _still(sfreq: float) -> int:
    return max(8, round(_STILL * sfreq))


def _changes(data: np.ndarray) -> np.ndarray:
    """Return the size of each change from one sample to the next; 0 where one is missing."""
    with np.errstate(invalid="ignore", over="ignore"):
        changes = np.abs(np.diff(data))
    changes[~(changes < 1e30)] = 0
    return changes


def _runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the row, start and stop of each run of True."""
    if not mask.any():
        return (np.empty(0, dtype=int),) * 3
    rows, ends = np.nonzero(np.diff(mask, prepend=False, append=False))
    return rows[::2], ends[::2], ends[1::2]
