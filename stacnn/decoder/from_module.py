"""A decoder of networks that were trained with a Trainer of the user's own."""

import copy
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import nn

from stacnn.config.catalog import group_config
from stacnn.decoder.stored import Contents
from stacnn.models.build import with_logits
from stacnn.models.description import config_of, network_of
from stacnn.pipeline import Pipeline, raw_scores
from stacnn.pipeline.calibrating import HeldOut, calibrate
from stacnn.utils.errors import StacnnError
from stacnn.utils.options import as_list

if TYPE_CHECKING:
    from stacnn.data.datamodule import ERPDataModule


def contents_of(modules: Any, datas: Any, arguments: dict[str, Any] | None) -> Contents:
    from stacnn.data.datamodule import ERPDataModule

    modules, datas = as_list(modules), as_list(datas)
    if (
        not datas
        or len(modules) != len(datas)
        or not all(isinstance(d, ERPDataModule) for d in datas)
    ):
        raise StacnnError("Give each module with the ERPDataModule that it was trained on.")
    first, epochs = datas[0], datas[0].parts.epochs
    if not all(np.array_equal(data.parts.epochs.X, epochs.X) for data in datas):
        raise StacnnError("The stages' ERPDataModules must differ in stage= alone.")
    stages = epochs.column("stage")
    pipelines = {
        int(stages[data.parts.train[0]]): _pipeline(module, data, arguments)
        for module, data in zip(modules, datas, strict=True)
    }
    if lacking := {*stages.tolist()} - {*pipelines}:
        warnings.warn(
            f"This decoder has no model for stage {min(lacking)}, so it cannot spell. Give "
            "from_module a list of modules, one for each stage, and a list of their data.",
            stacklevel=3,
        )
    rows = np.concatenate([np.r_[data.parts.train, data.parts.val] for data in datas])
    return Contents.of(
        epochs,
        np.sort(rows),
        {"": pipelines},
        reading=first._spec.source.reading,
        recorded_sfreq=first._summary.sources["sfreq"][epochs.column("recording")[rows[0]]],
        stop_threshold=group_config("protocol", "base")["stop_threshold"],
    )


def _pipeline(module: nn.Module, data: "ERPDataModule", arguments: Any) -> Pipeline:
    parts, shape = data.parts, (data.n_channels, data.n_times, data.n_classes)
    network = network_of(module)
    unattached = {id(vars(network).get("_trainer")): None}
    trained = with_logits(copy.deepcopy(network, unattached).cpu().float().eval(), *shape)
    sample = parts.data.X[parts.train[:16]]
    is_wrapped = type(trained) is not type(network)
    config = config_of(network, arguments, single_logit=is_wrapped and data.n_classes == 2)
    try:
        with torch.random.fork_rng(devices=[]):
            pipeline = Pipeline(
                config, parts.epochs.channels, parts.epochs.settings, classes=parts.epochs.classes
            )
        pipeline.model.load_state_dict(trained.state_dict())
        if not torch.allclose(
            raw_scores(pipeline.model, sample), raw_scores(trained, sample), atol=1e-4
        ):
            raise StacnnError("its scores differ")
    except (StacnnError, RuntimeError) as error:
        raise StacnnError(
            f"A decoder holds no code, and {type(network).__name__} could not be built again from "
            f"its class ({' '.join(str(error).split())}). Define the class at the top level of a "
            "module, and give its constructor's arguments as from_module(..., arguments={...})."
        ) from error
    assert parts.front is not None
    pipeline.front = parts.front

    rows = np.sort(np.r_[parts.train, parts.val])
    held_out = HeldOut(parts.epochs[rows], parts.data[rows])
    held_out.score(pipeline.model, np.searchsorted(rows, parts.val))
    for note in calibrate(pipeline, held_out)[1]:
        warnings.warn(note, stacklevel=4)
    return pipeline
