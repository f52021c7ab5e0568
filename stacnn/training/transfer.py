"""Starting a network from one that was trained on other channels."""

import torch

from stacnn.errors import StacnnError
from stacnn.models.base import ClosedForm, Ensemble
from stacnn.models.build import build_model
from stacnn.pipeline import Pipeline
from stacnn.preprocessing.channels import find_names

_FREE_KEYS = ("name", "preprocessing", "training", "dropout")


def start_from(source: Pipeline, pipeline: Pipeline) -> list[str]:
    """Copy the weights, matching channels by name, and return notes. New channels start at 0."""
    _check_alike(source, pipeline)
    names, settings = pipeline.front.ch_names, pipeline.front.settings
    found = find_names(names, source.front.ch_names)
    new = [index for index, at in enumerate(found) if at is not None]
    old = [at for at in found if at is not None]
    if not new:
        raise StacnnError(
            f"The decoder given as init= has none of the channels {', '.join(names)}; it has "
            f"{', '.join(source.front.ch_names)}. Use one that was trained on the same cap."
        )

    # The axes that run over channels are those that grow with one channel more.
    wider = build_model(
        pipeline.config,
        n_channels=len(names) + 1,
        n_times=settings.n_times,
        sfreq=settings.sfreq,
        tmin=settings.tmin,
        ch_names=[*names, ""],
    ).state_dict()
    state = pipeline.model.state_dict()
    for key, weights in source.model.state_dict().items():
        for axis, (size, grown) in enumerate(zip(state[key].shape, wider[key].shape, strict=False)):
            along_channels = (size, grown) == (len(names), len(names) + 1)
            shared = list(range(min(size, weights.shape[axis])))
            to, of = (new, old) if along_channels else (shared, shared)
            moved = weights.new_zeros(*weights.shape[:axis], size, *weights.shape[axis + 1 :])
            weights = moved.index_copy(
                axis, torch.tensor(to).long(), weights.index_select(axis, torch.tensor(of).long())
            )
        state[key] = weights
    pipeline.model.load_state_dict(state)
    unmatched = [name for name, at in zip(names, found, strict=True) if at is None]
    return [f"The init= decoder lacks {', '.join(unmatched)}."] if unmatched else []


def _check_alike(source: Pipeline, pipeline: Pipeline) -> None:
    if isinstance(pipeline.model, (ClosedForm, Ensemble)):
        raise StacnnError(
            f"init= fine-tunes a single network, and model={pipeline.config['name']} is none. "
            "Choose one, such as model=eegnet."
        )
    if source.config["name"] != pipeline.config["name"]:
        raise StacnnError(
            f"The decoder given as init= holds {source.config['name']}, not "
            f"{pipeline.config['name']}. Set model={source.config['name']}."
        )
    changes = [
        f"model.{key}={value}"
        for key, value in source.config.items()
        if key not in _FREE_KEYS and pipeline.config.get(key) != value
    ] + [
        f"data.{key}={getattr(source.front.settings, key)}"
        for key in ("sfreq", "tmin", "tmax")
        if getattr(source.front.settings, key) != getattr(pipeline.front.settings, key)
    ]
    if changes:
        raise StacnnError(f"The decoder given as init= has another shape. Set {' '.join(changes)}.")
