"""A decoder of networks that were trained with a Trainer of the user's own."""

import copy
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import nn

from stacnn.common.building import parameters
from stacnn.common.errors import StacnnError
from stacnn.common.options import as_list, plain
from stacnn.config.catalog import default_config, group_config
from stacnn.decoder.stored import Contents
from stacnn.models.build import describe, with_two_logits
from stacnn.pipeline import Pipeline, raw_scores
from stacnn.readers import ReadOptions
from stacnn.training.context import FitContext
from stacnn.training.fit import CrossFit, Fit, calibrate
from stacnn.training.recipe import Recipe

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
        reading=ReadOptions.from_config(first._config),
        recorded_sfreq=first._summary.sources["sfreq"][epochs.column("recording")[rows[0]]],
        stop_threshold=group_config("protocol", "base")["stop_threshold"],
    )


def _pipeline(module: nn.Module, data: "ERPDataModule", arguments: Any) -> Pipeline:
    from stacnn.training.module import ERPModule

    parts, shape = data.parts, (data.n_channels, data.n_times)
    network = module.network if isinstance(module, ERPModule) else module
    unattached = {id(vars(network).get("_trainer")): None}
    trained = with_two_logits(copy.deepcopy(network, unattached).cpu().float().eval(), *shape)
    sample = parts.data.X[parts.train[:16]]
    config = _config(network, arguments, single_logit=type(trained) is not type(network))
    try:
        with torch.random.fork_rng(devices=[]):
            pipeline = Pipeline(config, parts.epochs.channels, parts.epochs.settings)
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
    recipe = Recipe(**default_config("sta_cnn", {})["training"])
    held_out = CrossFit(parts.epochs[rows], parts.data[rows], None, recipe, FitContext())
    held_out.score(pipeline.model, np.searchsorted(rows, parts.val))
    pipeline.calibration.set_prior(parts.epochs.y[rows])
    calibrate(fit := Fit(pipeline), held_out)
    for note in fit.notes:
        warnings.warn(note, stacklevel=4)
    return pipeline


def _config(network: nn.Module, arguments: Any, single_logit: bool) -> dict[str, Any]:
    kind = type(network)
    if (own := describe(network)) is not None:
        if arguments:
            raise StacnnError(f"{kind.__name__} knows its arguments. Leave out arguments=.")
        signal = {key: own.pop(key) for key in ("sfreq", "tmin", "ch_names") if key in own}
        del own["n_channels"], own["n_times"]
        name = kind.__name__.lower().replace("cnn", "_cnn").replace("deep", "deep_").strip("_")
        return {"name": name, **plain(own), "built_for": signal}
    # Many classes keep their arguments as attributes of the same names.
    kept = {key: vars(network).get(key, ...) for key in parameters(kind)}
    given = {key: value for key, value in kept.items() if isinstance(value, (int, float, str))}
    given |= {key: 1 for key in kept if single_logit and key in ("n_outputs", "n_classes")}
    given |= plain(arguments or {})
    signal = {key: given.pop(key) for key in ("sfreq", "tmin", "ch_names") if key in given}
    target = f"{kind.__module__}.{kind.__qualname__}"
    return {"name": kind.__name__, "_target_": target, **given, "built_for": signal}
