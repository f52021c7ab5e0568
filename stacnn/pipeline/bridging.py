"""Carrying a trained network, and a pool, over to another cap, window or rate.

The network stays as it is, behind a `Bridge` that gives it the epochs that it knows.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from stacnn.layers.bridge import Bridge, resampling_matrix
from stacnn.layers.linalg import channel_covariance, shrink
from stacnn.layers.whitening import Whitening
from stacnn.models.discriminant import cosine_basis
from stacnn.models.whitened import Whitened
from stacnn.pipeline.pipeline import Pipeline
from stacnn.preprocessing.channels import abridged
from stacnn.preprocessing.placement import interpolation, usual_correlations, whitened_map
from stacnn.preprocessing.settings import Preprocessing
from stacnn.spelling.responses import Pool, Statistics
from stacnn.utils.electrodes import find_names
from stacnn.utils.errors import StacnnError

_LEAST_OVERLAP = 0.25  # the share of the earlier window that a new one must cover
_WINDOW_TOLERANCE = 0.035  # seconds: a sample at the lowest usual rate
_LEAST_GAIN = 0.5  # of any direction of a mix that is to be trained


def carry_network(source: Pipeline, pipeline: Pipeline) -> list[str]:
    """Give `pipeline` the network of `source`, and return notes on what it takes to fit it."""
    front, theirs = pipeline.front, source.front
    is_personal = theirs.personal is not None
    same_cap = find_names(front.ch_names, theirs.ch_names) == list(range(len(theirs.ch_names)))
    # A network that is used to whitened people needs a whitening for its one user.
    can_whiten = not is_personal or front.personal is not None or _whitenings(source.model)
    if same_cap and can_whiten and np.array_equal(front.settings.times, theirs.settings.times):
        pipeline.set_bridge(source.config.get("bridge"))
        pipeline.model.load_state_dict(source.model.state_dict())
        return []

    grid = network_grid(source)
    times = grid["tmin"] + np.arange(grid["n_times"]) / grid["sfreq"]
    _check_overlap(times, front.settings)
    fitted = [layer for layer in _whitenings(source.model) if layer.correction.any()]
    pipeline.set_bridge(grid | {"whitened": is_personal or bool(fitted)})
    bridge, network = _bridge(pipeline), behind_bridge(pipeline)
    assert bridge is not None
    network.load_state_dict(behind_bridge(source).state_dict())
    wanted, given = grid["ch_names"], front.ch_names
    mix = whitened_map(wanted, given) if is_personal or fitted else interpolation(wanted, given)
    with torch.no_grad():
        bridge.mix.copy_(torch.from_numpy(mix))
        bridge.resampling.copy_(_resampling(front.settings.times, times))
        # The whitening moves in front of the mix, where it is of the new user's channels.
        for layer in _whitenings(network)[:1] if not is_personal else []:
            bridge.correction.copy_(bridge.mix.T @ layer.correction @ bridge.mix)
            layer.correction.zero_()
    return _notes(wanted, times, pipeline)


def network_grid(pipeline: Pipeline) -> dict[str, Any]:
    """Return the channels and times that a pipeline's network itself takes."""
    settings = pipeline.front.settings
    own = {"n_times": settings.n_times, "sfreq": settings.sfreq, "tmin": settings.tmin}
    return copy.deepcopy(pipeline.config.get("bridge")) or own | {
        "ch_names": pipeline.front.ch_names
    }


def has_new_bridge(source: Pipeline, pipeline: Pipeline) -> bool:
    """Tell whether `carry_network` has made a bridge, and not copied one that was trained."""
    own, theirs = _bridge(pipeline), _bridge(source)
    return own is not None and (theirs is None or not torch.equal(own.mix, theirs.mix))


def forget_whitening(pipeline: Pipeline) -> None:
    """Let a network's whitening pass epochs through, where the front end has whitened them."""
    for layer in _whitenings(pipeline.model):
        layer.correction.zero_()


@torch.no_grad()
def aim_bridge(pipeline: Pipeline, X: Tensor, shrinkage: float | None) -> None:
    """Suit a new bridge's mix to how these scaled epochs really correlate, before it is trained."""
    bridge = _bridge(pipeline)
    assert bridge is not None
    grid, mix = pipeline.config["bridge"], bridge.mix.double()
    if grid["whitened"] and shrinkage is not None:
        covariance = shrink(channel_covariance(X), shrinkage).numpy()
        mix = torch.from_numpy(whitened_map(grid["ch_names"], pipeline.front.ch_names, covariance))
    # Far or unnamed electrodes would else reach the network too faintly to be learned from.
    left, gains, right = torch.linalg.svd(mix, full_matrices=False)
    bridge.mix.copy_(left * gains.clamp_min(_LEAST_GAIN) @ right)


def nearest_channels(source: Pipeline, pipeline: Pipeline) -> list[int]:
    """Return the channels to keep for a network that is to be used with no training."""
    front, wanted = pipeline.front, network_grid(source)["ch_names"]
    nearness = usual_correlations(wanted, front.ch_names)
    if not nearness.any():
        raise StacnnError(
            f"The decoder given as init= has the channels {abridged(wanted)}, and nothing says "
            f"where {abridged(front.ch_names)} lie among them. Give both their electrodes' names "
            "with data.rename, or calibrate on a selection or more."
        )
    chosen = [*nearness[nearness.any(1)].argmax(1)]
    if len(front.keep) <= len(wanted):
        chosen += [*np.flatnonzero(nearness.any(0))]
    return [front.keep[at] for at in dict.fromkeys(chosen)]


def in_window(
    statistics: Statistics, theirs: Preprocessing, own: Preprocessing, n_coefficients: int
) -> Statistics:
    """Return statistics for epochs of another window, with no response where they knew none."""
    shift = np.abs(np.subtract((own.tmin, own.tmax), (theirs.tmin, theirs.tmax))).max()
    if shift <= _WINDOW_TOLERANCE and own.n_times >= statistics.n_coefficients:
        return statistics
    _check_overlap(theirs.times, own)
    waves = np.linalg.pinv(cosine_basis(theirs.n_times, statistics.n_coefficients))
    change = waves @ _resampling(theirs.times, own.times).numpy()
    change = change @ cosine_basis(own.n_times, n_coefficients)
    pool = statistics.everyone()
    covariance = np.einsum("akbl,km,ln->ambn", pool.covariance, change, change, optimize=True)
    pool = Pool(pool.responses @ change, covariance, pool.spatial)
    return replace(statistics, n_coefficients=n_coefficients, pool=pool, user=None)


def on_cap(statistics: Statistics, names: list[str]) -> Statistics | None:
    """Return a pool for other electrodes, by their positions; None if these tell nothing."""
    if not usual_correlations(names, statistics.ch_names).any():
        return None
    pool = statistics.everyone()
    spatial = np.median(pool.spatial.diagonal()) * usual_correlations(names, names)
    pool = pool.mapped(whitened_map(names, statistics.ch_names), spatial)
    return replace(statistics, ch_names=names, pool=pool, user=None)


def _resampling(times: np.ndarray, wanted: np.ndarray) -> Tensor:
    return resampling_matrix(torch.from_numpy(times), torch.from_numpy(wanted))


def _whitenings(model: nn.Module) -> list[Whitening]:
    return [layer for layer in model.modules() if isinstance(layer, Whitening)]


def _bridge(pipeline: Pipeline) -> Bridge | None:
    layer = getattr(pipeline.model, "whitening", None)
    return layer if isinstance(layer, Bridge) else None


def behind_bridge(pipeline: Pipeline) -> nn.Module:
    """Return a pipeline's model, without the bridge if it has one."""
    model = pipeline.model
    return model.network if isinstance(model, Whitened) and _bridge(pipeline) else model


def _covered(times: np.ndarray, settings: Preprocessing) -> np.ndarray:
    margin = _WINDOW_TOLERANCE
    return (times >= settings.times[0] - margin) & (times <= settings.times[-1] + margin)


def _check_overlap(times: np.ndarray, settings: Preprocessing) -> None:
    if _covered(times, settings).mean() < _LEAST_OVERLAP:
        raise StacnnError(
            f"The decoder given as init= knows {times[0]:.2g} to {times[-1]:.2g} s after a "
            f"stimulus, and these epochs run from {settings.tmin:.2g} to {settings.tmax:.2g} s. "
            "Use epochs that cover more of that time, or leave init= out."
        )


def _notes(wanted: list[str], times: np.ndarray, pipeline: Pipeline) -> list[str]:
    names, settings, notes = pipeline.front.ch_names, pipeline.front.settings, []
    found = find_names(wanted, names)
    if absent := [name for name, at in zip(wanted, found, strict=True) if at is None]:
        placed = usual_correlations(absent, names).any()
        notes.append(
            f"The network of init= also takes {abridged(absent, 10)}. "
            + (
                "They are estimated from the electrodes near them."
                if placed
                else "Nothing says where they lie, so this has to be learned. Check data.rename."
            )
        )
    ends = times[0], times[-1]
    if not np.allclose(ends, settings.times[[0, -1]], atol=_WINDOW_TOLERANCE):
        notes.append(
            f"The network of init= sees {max(ends[0], settings.tmin):.2g} to "
            f"{min(ends[1], settings.tmax):.2g} s, which its window and these epochs share."
        )
    return notes
