"""A decoder of networks that were trained with a Trainer of the user's own."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import nn

from stacnn.data.datamodule import ERPDataModule
from stacnn.decoder.stored import Contents
from stacnn.layers.bridge import Bridge
from stacnn.models.build import check_logits
from stacnn.models.description import config_of
from stacnn.models.whitened import Whitened
from stacnn.spelling.fitting import add_statistics
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.training.calibration import HeldOut, calibrate
from stacnn.training.fit import Fit
from stacnn.training.module import scoring_model
from stacnn.training.pipeline import raw_scores
from stacnn.utils.config import group_config
from stacnn.utils.errors import StacnnError
from stacnn.utils.options import as_list


def contents_of(modules: Any, datas: Any, arguments: dict[str, Any] | None) -> Contents:
    """Return the contents of `Decoder.from_module`, which describes the arguments."""
    modules, datas = as_list(modules), as_list(datas)
    are_data = bool(datas) and all(isinstance(data, ERPDataModule) for data in datas)
    if not are_data or len(modules) != len(datas):
        raise StacnnError("Give each module with the ERPDataModule that it was trained on.")
    first, epochs = datas[0], datas[0].epochs
    if not all(np.array_equal(data.epochs.X, epochs.X) for data in datas[1:]):
        raise StacnnError("The stages' ERPDataModules must differ in stage= alone.")
    pipelines = {}
    for module, data in zip(modules, datas, strict=True):
        stage = int(data.parts.epochs.column("stage")[0])
        pipelines[stage] = _pipeline(module, data, arguments)
    stages = epochs.column("stage")
    if lacking := {*stages.tolist()} - {*pipelines}:
        warnings.warn(
            f"This decoder has no model for stage {min(lacking)}, so it cannot spell. Give "
            "from_module a list of modules, one for each stage, and a list of their data.",
            stacklevel=3,
        )
    train = first.fold.train
    rows = train[np.isin(stages[train], list(pipelines))]
    recording = epochs.column("recording")[rows[0]]
    return Contents.of(
        epochs,
        rows,
        {"": pipelines},
        reading=first.spec.source.reading,
        recorded_sfreq=first.load().summary.sources["sfreq"][recording],
        stop_threshold=group_config("protocol", "holdout")["stop_threshold"],
    )


def _pipeline(module: nn.Module, data: ERPDataModule, arguments: Any) -> SpellingPipeline:
    parts, trained = data.parts, scoring_model(module)
    check_logits(trained, data.n_channels, data.n_times, data.n_classes)
    pipeline = _built_again(trained, data, arguments)
    pipeline.front = parts.front

    rows = np.sort(np.r_[parts.train, parts.val])
    held_out = HeldOut(parts.epochs[rows], parts.data[rows])
    held_out.score(pipeline.model, np.searchsorted(rows, parts.val))
    for note in calibrate(pipeline, held_out)[1]:
        warnings.warn(note, stacklevel=4)
    add_statistics(Fit(pipeline, held_out=held_out), init=None, responses=True)
    return pipeline


def _built_again(trained: Whitened, data: ERPDataModule, arguments: Any) -> SpellingPipeline:
    """Return a pipeline that is built from plain values, as a loaded one is, and scores alike."""
    if isinstance(trained.whitening, Bridge):
        raise StacnnError("This network was fine-tuned for another cap. Use its run's decoder.pt.")
    trained.whitening.widen(data.n_channels)
    epochs, sample = data.epochs, data.parts.data.X[data.parts.train[:16]]
    with torch.no_grad():
        single_logit = trained.network(sample).numel() == len(sample)
    config = config_of(trained.network, arguments, single_logit)
    try:
        with torch.random.fork_rng(devices=[]):
            pipeline = SpellingPipeline(
                config, epochs.channels, epochs.settings, data.channels, classes=epochs.classes
            )
        pipeline.model.load_state_dict(trained.state_dict())
        scores, expected = raw_scores(pipeline.model, sample), raw_scores(trained, sample)
        if not torch.allclose(scores, expected, atol=1e-4):
            raise StacnnError("its scores differ")
    except (StacnnError, RuntimeError) as error:
        raise StacnnError(
            f"A decoder holds no code, and {type(trained.network).__name__} could not be built "
            f"again from its class ({' '.join(str(error).split())}). Define the class at the top "
            "level of a module, and give its constructor's arguments as "
            "from_module(..., arguments={...})."
        ) from error
    return pipeline
