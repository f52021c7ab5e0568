"""Bringing what earlier releases stored up to today's format, once, when it is loaded.

No other module knows of an earlier format. What one left unsaid is stated outright here, so that
no default of today can alter it. Everything is plain dicts and tensors, which is why this module
can serve the readers, a Lightning checkpoint and a decoder alike.
"""

import copy
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from stacnn.utils.options import Config

FORMAT = 4  # of decoders, checkpoints and finished fits

_STACNN_FAMILY = tuple(f"stacnn.models.{name}" for name in ("STACNN", "CNN", "TACNN", "SACNN"))
_NEVER_WHITENED = "stacnn.models.DeepCCA"
_WHITENING = "whitening.correction"


# Decoders and finished fits


def upgrade_decoder(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the contents of a decoder.pt of any format, as today's format has them."""
    version = stored["format_version"]
    if version < 2:
        unknown = dict.fromkeys(("onset_column", "trigger_mask", "interval"))
        stored["reading"] = unknown | stored["reading"]
        stored["preprocessing"] = {"causal": False} | stored["preprocessing"]
    if version < 3:
        stored = {"language_model": None, "language": None} | stored
        stored["codebook"] = _upgrade_codebook(stored["codebook"])
    if version < 4:
        stored["pipelines"] = [_upgrade_pipeline(one) for one in stored["pipelines"]]
    return stored


def upgrade_fit(stored: dict[str, Any]) -> dict[str, Any]:
    """Return a finished fit of an unfinished run, as today's format has it."""
    if "format" not in stored:
        stored["pipeline"] = _upgrade_pipeline(stored["pipeline"])
    return stored


def _upgrade_pipeline(stored: dict[str, Any]) -> dict[str, Any]:
    # Format 1 kept no statistics, so its scores are summed and it cannot adapt.
    stored = {"classes": [], "personal": None, "moments": None, "statistics": None} | stored
    if stored["moments"]:
        # Format 2 did not widen its confidence for a short calibration, and stays as it was.
        stored["moments"] = {"widens": False} | stored["moments"]
    stored["model"] = _taught_as_paper(_upgrade_model(stored["model"]))
    return stored


def _upgrade_codebook(codebook: dict[str, Any] | None) -> dict[str, Any] | None:
    return codebook and {"places": None} | codebook


# Models and their weights


def _upgrade_model(model: Config) -> Config:
    """Name the class by its place in the zoo, and drop the arguments that have left the models."""
    model = {key: value for key, value in model.items() if key != "add_whitening"}
    target = re.sub(r"^stacnn\.models\.(\w+\.)*", "stacnn.models.", model["_target_"])
    model["_target_"] = target.replace("stacnn.models.FlatLDA", "stacnn.models.ShrinkageLDA")
    if target in _STACNN_FAMILY or {"guide", "temporal_attention"} <= model.keys():
        model.pop("teacher", None)
        is_taught = model.pop("guide", None)
        model["attention"] = "taught" if is_taught else model.get("attention") or "paper"
    return model


def _taught_as_paper(model: Config) -> Config:
    """Taught attention is the paper's with another bias, which `upgrade_weights` gives it."""
    return model | {"attention": "paper"} if model.get("attention") == "taught" else model


def upgrade_weights(weights: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Return a network's weights under `network.`, and its whitening under `whitening.`.

    Parameters
    ----------
    weights : dict of Tensor
        Of any format. Before format 4, the whitening lay inside the network or was missing.
    names : collection of str
        The keys that they must have, since only the built network shows how it was wrapped.
    """
    if weights.keys() == set(names):
        return weights
    in_front: dict[str, Any] = {}
    if all(key.startswith(("whitening.", "network.")) for key in weights):
        in_front = {key: value for key, value in weights.items() if key.startswith("whitening.")}
    inside = {key: value for key, value in weights.items() if key not in in_front}

    for key in [key for key in inside if f".{key}".endswith(f".{_WHITENING}")]:
        _move_to_front(inside.pop(key), key, in_front)
    for key in [key for key in inside if key.endswith(".log_guide")]:
        layer = key.removesuffix("log_guide")
        inside[f"{layer}expand.bias"] = inside[f"{layer}expand.bias"] + inside.pop(key)
        del inside[f"{layer}has_guide"]

    # A whitening in front, and a network's single logit, each had a wrapper of their own.
    wanted = {name.removeprefix("network.") for name in names if name.startswith("network.")}
    while inside and inside.keys() != wanted and all(key.startswith("network.") for key in inside):
        inside = {key.removeprefix("network."): value for key, value in inside.items()}
    in_front.setdefault(_WHITENING, next(iter(weights.values())).new_zeros(0, 0).float())
    return in_front | {f"network.{key}": value for key, value in inside.items()}


def _move_to_front(correction: Any, key: str, in_front: dict[str, Any]) -> None:
    """Take over a whitening, which is stored less the identity, from inside a network."""
    if "whitening.mix" in in_front:  # a bridge
        in_front["whitening.mix"] = (
            in_front["whitening.mix"] + correction @ in_front["whitening.mix"]
        )
        return
    if correction.any() and not re.fullmatch(rf"(network\.)*(body\.)?{_WHITENING}", key):
        warnings.warn(
            f"The stored network whitened its channels in {key}, and now does so before its first "
            "layer. If layers of yours change the signal before that place, train it again.",
            stacklevel=2,
        )
    in_front[_WHITENING] = correction


# Lightning's checkpoints


def upgrade_hyperparameters(checkpoint: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `ERPModule` that a checkpoint of any format holds."""
    arguments = dict(checkpoint.get("hyper_parameters", {}))
    if checkpoint.get("stacnn_format") == FORMAT:
        return arguments
    if arguments.get("network"):
        if arguments.get("teacher") is None:
            arguments["teacher"] = arguments["network"].get("teacher")
        arguments["network"] = _taught_as_paper(_upgrade_model(arguments["network"]))
    if not any(key.endswith(_WHITENING) for key in checkpoint["state_dict"]):
        arguments["whiten"] = None
    return arguments


def upgrade_checkpoint(checkpoint: dict[str, Any], names: Collection[str]) -> None:
    """Give the weights in a checkpoint of `ERPModule` these `names`, in place."""
    if checkpoint.get("stacnn_format") == FORMAT:
        return
    state = checkpoint["state_dict"]
    stored = [key for key in state if key.startswith("network.")]
    weights = {key.removeprefix("network."): state.pop(key) for key in stored}
    state |= upgrade_weights(weights, names)


# A run's folder

# What each release meant before it had the key.
_EARLIER_SETTINGS: Config = {
    "data": {
        "_target_": "stacnn.ERPDataModule",
        **dict.fromkeys(("sources", "classes", "onset_column", "trigger_mask", "rename")),
        "interval": None,
        "causal": False,
    },
    "training": {
        **dict.fromkeys(("loss", "augment", "freeze", "sample_size")),
        **dict.fromkeys(("follow_data", "whiten_each", "prepare", "fall_back"), False),
        **dict.fromkeys(("teacher", "drop_channels", "mix_channels"), 0.0),
    },
    "protocol": {"n_jobs": 1},
    "decision": {
        **dict.fromkeys(("adapt", "rest"), False),
        **dict.fromkeys(("language", "language_model", "earlier_texts")),
    },
    "trainer": {"_target_": "lightning.Trainer"},
}


def upgrade_config(config: Config) -> Config:
    """Return a run's config.yaml of any format, with today's keys."""
    if "_target_" in config["data"]:
        return config
    config = copy.deepcopy(config)
    model, training = config["model"], config["training"]
    upgraded = _upgrade_model(model)
    if "teacher" in model and "teacher" not in upgraded:
        training.setdefault("teacher", model["teacher"] or 0.0)
    had_whitening = upgraded["_target_"].startswith("stacnn.models.")
    had_whitening = had_whitening and upgraded["_target_"] != _NEVER_WHITENED
    if not training.pop("add_whitening", False) and not had_whitening:
        training["whiten"] = None
    if config["trainer"].get("precision") == "auto":
        config["trainer"]["precision"] = "32-true"
    for group, earlier in _EARLIER_SETTINGS.items():
        config[group] = earlier | config.get(group, {})
    return config | {"model": upgraded}


def upgrade_unfinished_config(config: Config) -> Config:
    """Like `upgrade_config`, for a run that is to go on: attention can no longer be taught."""
    config = upgrade_config(config)
    return config | {"model": _taught_as_paper(config["model"])}


def can_resume_from(checkpoint: dict[str, Any]) -> bool:
    """Tell whether a run goes on from this checkpoint. If not, that one fit begins again."""
    return checkpoint.get("stacnn_format") == FORMAT


def earlier_fingerprint(folder: Path, config: Config) -> str | None:
    """Return the fingerprint of the data with which an earlier release began this run, if any."""
    path = folder / "checkpoints" / "data.txt"
    if not path.exists():
        return None
    fingerprint, data = path.read_text(encoding="utf-8"), config["data"]
    # The first release hashed a simulated signal too, whose last bits differ between processors.
    is_simulated = data["source"] == "simulated" and not data["prefer"]
    return None if is_simulated and not fingerprint.startswith("simulated ") else fingerprint


def upgrade_metrics(metrics: dict[str, Any]) -> dict[str, Any]:
    """Return a run's metrics.json of any format, with all that a comparison reads."""
    metrics = {"overrides": [], "transductive": False, **metrics}
    for scores in metrics["subjects"].values():
        # Stages were once pooled over a run's subjects, and so are a subject's own only if alone.
        if len(metrics["subjects"]) == 1 and not scores.get("stages"):
            scores["stages"] = metrics.get("stages")
    return metrics


def upgrade_inspection(stored: dict[str, Any]) -> dict[str, Any]:
    """Return what figures.pt holds of one model. Taught attention shows as the paper's."""
    guides = stored.pop("guides", None)
    if guides:
        stored["classes_alike"] = all(guide.min() == guide.max() for guide in guides.values())
    return stored


def upgrade_live_header(about: dict[str, Any]) -> dict[str, Any]:
    """Return what the live loop wrote into a recording's header, with today's keys."""
    about = {"bads": [], "marks_ends": False, **about}
    return about | {"codebook": _upgrade_codebook(about["codebook"])}
