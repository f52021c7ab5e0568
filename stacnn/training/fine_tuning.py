"""Starting a network from another's weights, for any cap, window and rate.

The network stays as it is, behind a `Bridge` that gives it the epochs that it knows.
"""

import copy
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stacnn.io.recording import TWO_CLASSES
from stacnn.layers.bridge import Bridge, resampling_matrix
from stacnn.layers.linalg import channel_covariance, shrink
from stacnn.models.build import is_own
from stacnn.models.description import ModelSpec
from stacnn.models.whitened import Whitened
from stacnn.preprocessing.channels import abridged
from stacnn.preprocessing.placement import interpolation, usual_correlations, whitened_map
from stacnn.preprocessing.settings import Preprocessing
from stacnn.training.pipeline import Pipeline
from stacnn.training.recipe import Recipe
from stacnn.utils.electrodes import find_names
from stacnn.utils.errors import StacnnError

WINDOW_TOLERANCE = 0.035  # seconds: a sample at the lowest usual rate
_LEAST_OVERLAP = 0.25  # the share of the earlier window that a new one must cover
_LEAST_GAIN = 0.5  # of any direction of a mix that is to be trained
# Keys of a model's config that leave the meaning of its weights alone.
_FREE_KEYS = ("name", "preprocessing", "training", "dropout", "fast", "bridge")

JUDGING_FOLDS = 3
_MOST_FOR_FOLDS = 4000  # epochs; of more, a validation part says enough
_VALIDATION_KEYS = {"calibration_folds", "validation_fraction", "refit", "monitor", "patience"}


def shaped_like(model: ModelSpec, theirs: dict[str, Any], stated: Collection[str]) -> ModelSpec:
    """Give a network the sizes and options of the one that it starts from, as `theirs` has them.

    What the user has `stated`, as dotted keys, stays. So does a model of another class or name.
    """
    same_class = theirs["_target_"] == model.stored["_target_"]
    if not same_class or (is_own(theirs) and theirs["name"] != model.name):
        return model
    own = {key.split(".")[1] for key in stated if key.startswith("model.")}
    changes = {
        key: theirs[key] for key in _differing_options(theirs, model.stored) if key not in own
    }
    if not isinstance(model.blueprint["_target_"], torch.nn.Module):
        model = replace(model, blueprint=model.blueprint | changes, stored=model.stored | changes)
    return model


def start_from(source: Pipeline, pipeline: Pipeline) -> list[str]:
    """Check that `pipeline` can start from `source`, copy a network's weights, and return notes."""
    check_classes(source, pipeline)
    names, notes = pipeline.front.ch_names, []
    known = find_names(names, source.front.ch_names)
    if unmatched := [name for name, at in zip(names, known, strict=True) if at is None]:
        notes.append(f"The init= decoder lacks {abridged(unmatched, 10)}.")
    if pipeline.is_network:
        _check_alike(source, pipeline)
        notes += _carry_network(source, pipeline)
    keys = ("l_freq", "h_freq", "reference", "causal", "baseline", "align")
    if changes := differing_keys(source, pipeline, keys):
        notes.append(f"The init= decoder would suit better with its own {' '.join(changes)}.")
    return notes


def with_folds(recipe: Recipe, n_epochs: int) -> Recipe:
    """Have every epoch of a short calibration held out once, so that the start can be judged."""
    chosen = recipe.calibration_folds or recipe.stated & _VALIDATION_KEYS
    if chosen or not recipe.fall_back or n_epochs > _MOST_FOR_FOLDS:
        return recipe
    return replace(recipe, calibration_folds=JUDGING_FOLDS)


def gentler(recipe: Recipe, pipeline: Pipeline) -> Recipe:
    """Return the recipe for a pipeline whose network has its weights from `start_from`."""
    whitens = pipeline.config.get("bridge", {}).get("whitened", True)
    # A pretrained network may know more than a teacher of these few epochs.
    lr, whiten = recipe.lr * recipe.fine_tune, recipe.whiten if whitens else None
    return replace(recipe, lr=lr, teacher=0.0, whiten=whiten)


def differing_keys(source: Pipeline, pipeline: Pipeline, keys: tuple[str, ...]) -> list[str]:
    """Return the overrides that would give `pipeline` those preprocessing keys of `source`."""
    own, theirs = vars(pipeline.front.settings), vars(source.front.settings)
    return [f"data.{key}={_as_word(theirs[key])}" for key in keys if theirs[key] != own[key]]


def _as_word(value: Any) -> str:
    if value is None:
        return "null"
    return str(value).lower() if isinstance(value, bool) else str(value)


def check_classes(source: Pipeline, pipeline: Pipeline) -> None:
    """Refuse a start that tells other classes apart."""
    theirs, own = (one.classes or TWO_CLASSES for one in (source, pipeline))
    if len(theirs) != len(own) or (source.classes and pipeline.classes and theirs != own):
        raise StacnnError(
            f"The decoder given as init= has the classes {', '.join(theirs)}, and this run has "
            f"{', '.join(own)}. Give data.classes the same names in the same order."
        )
    if pipeline.n_classes > 2 and not pipeline.is_network:
        raise StacnnError(
            f"With more than two classes only a network can start from init=, and "
            f"{pipeline.config['name']} is fitted in one step. Add the other recordings to "
            "data.files, or use model=sta_cnn."
        )


def _check_alike(source: Pipeline, pipeline: Pipeline) -> None:
    theirs, own = source.config, pipeline.config
    changes = _differing_options(theirs, own)
    if "_target_" in changes or (changes and is_own(theirs) and theirs["name"] != own["name"]):
        choice = (
            theirs["name"] if is_own(theirs) else f"network model._target_={theirs['_target_']}"
        )
        raise StacnnError(
            f"The decoder given as init= holds {theirs['name']}, not {own['name']}. "
            f"Set model={choice}."
        )
    if words := [f"model.{key}={_as_word(theirs[key])}" for key in changes if key != "built_for"]:
        raise StacnnError(f"The decoder given as init= has another shape. Set {' '.join(words)}.")


def _differing_options(theirs: dict[str, Any], own: dict[str, Any]) -> list[str]:
    return [key for key in theirs if key not in _FREE_KEYS and own.get(key, ...) != theirs[key]]


def _model_of(pipeline: Pipeline) -> Whitened:
    assert isinstance(pipeline.model, Whitened)
    return pipeline.model


def _carry_network(source: Pipeline, pipeline: Pipeline) -> list[str]:
    """Give `pipeline` the network of `source`, and return notes on what it takes to fit it."""
    front, theirs = pipeline.front, source.front
    same_cap = find_names(front.ch_names, theirs.ch_names) == list(range(len(theirs.ch_names)))
    if same_cap and np.array_equal(front.settings.times, theirs.settings.times):
        pipeline.set_bridge(source.config.get("bridge"))
        _copy_weights(source.model, pipeline.model, source, pipeline)
        return []

    grid = network_grid(source)
    times = grid["tmin"] + np.arange(grid["n_times"]) / grid["sfreq"]
    check_overlap(times, front.settings)
    whitening = _model_of(source).whitening
    is_personal, is_fitted = theirs.personal is not None, bool(whitening.correction.any())
    pipeline.set_bridge(grid | {"whitened": is_personal or is_fitted})
    model = _model_of(pipeline)
    _copy_weights(_model_of(source).network, model.network, source, pipeline)

    wanted, given, bridge = grid["ch_names"], front.ch_names, model.whitening
    assert isinstance(bridge, Bridge)
    mix = whitened_map(wanted, given) if is_personal or is_fitted else interpolation(wanted, given)
    with torch.no_grad():
        bridge.mix.copy_(torch.from_numpy(mix))
        bridge.resampling.copy_(resampling(front.settings.times, times))
        # The whitening moves in front of the mix, where it is of the new user's channels.
        if is_fitted and not is_personal and not isinstance(whitening, Bridge):
            bridge.correction.copy_(bridge.mix.T @ whitening.correction @ bridge.mix)
    return _notes(wanted, times, pipeline)


def _copy_weights(
    theirs: torch.nn.Module, own: torch.nn.Module, source: Pipeline, pipeline: Pipeline
) -> None:
    try:
        own.load_state_dict(theirs.state_dict())
    except RuntimeError as error:
        # An option that the decoder's config does not name can add or resize layers.
        unnamed = [key for key in pipeline.config if key not in (*source.config, *_FREE_KEYS)]
        options = " and ".join(f"model.{key}" for key in unnamed) or "what changes the network"
        raise StacnnError(
            f"The decoder given as init= has other layers. Leave out {options}."
        ) from error


def network_grid(pipeline: Pipeline) -> dict[str, Any]:
    """Return the channels and times that a pipeline's network itself takes."""
    if grid := pipeline.config.get("bridge"):
        return copy.deepcopy(grid)
    settings = pipeline.front.settings
    grid = {"n_times": settings.n_times, "sfreq": settings.sfreq, "tmin": settings.tmin}
    return grid | {"ch_names": pipeline.front.ch_names}


def has_new_bridge(source: Pipeline, pipeline: Pipeline) -> bool:
    """Tell whether `start_from` has made a bridge, and not copied one that was trained."""
    own, theirs = _model_of(pipeline).whitening, _model_of(source).whitening
    if not isinstance(own, Bridge):
        return False
    return not (isinstance(theirs, Bridge) and torch.equal(own.mix, theirs.mix))


@torch.no_grad()
def aim_bridge(pipeline: Pipeline, X: Tensor, shrinkage: float | None) -> None:
    """Start a new bridge's mix from the covariance of the scaled epochs X.

    `shrinkage` is that of the whitening in front of the mix; None if X is not to be whitened.
    """
    bridge = _model_of(pipeline).whitening
    assert isinstance(bridge, Bridge)
    grid, mix = pipeline.config["bridge"], bridge.mix.double()
    if grid["whitened"] and shrinkage is not None:
        covariance = shrink(channel_covariance(X), shrinkage).numpy()
        mix = torch.from_numpy(whitened_map(grid["ch_names"], pipeline.front.ch_names, covariance))
    # Far or unnamed electrodes would else reach the network too faintly to be learned from.
    left, gains, right = torch.linalg.svd(mix, full_matrices=False)
    bridge.mix.copy_(left * gains.clamp_min(_LEAST_GAIN) @ right)


def resampling(times: np.ndarray, wanted: np.ndarray) -> Tensor:
    """Return the matrix (times, wanted) that interpolates an epoch."""
    return resampling_matrix(torch.from_numpy(times), torch.from_numpy(wanted))


def _covered(times: np.ndarray, settings: Preprocessing) -> np.ndarray:
    margin = WINDOW_TOLERANCE
    return (times >= settings.times[0] - margin) & (times <= settings.times[-1] + margin)


def check_overlap(times: np.ndarray, settings: Preprocessing) -> None:
    """Refuse a window that covers too little of the `times` that a start knows."""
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
    if not np.allclose(ends, settings.times[[0, -1]], atol=WINDOW_TOLERANCE):
        notes.append(
            f"The network of init= sees {max(ends[0], settings.tmin):.2g} to "
            f"{min(ends[1], settings.tmax):.2g} s, which its window and these epochs share."
        )
    return notes
