"""Asking a fitted pipeline what it looks at."""

import numpy as np
import torch
from torch import Tensor, nn

from stacnn.data.epochs import EpochSet
from stacnn.evaluation.result import Inspection
from stacnn.evaluation.statistics import erp_difference_test
from stacnn.models.base import Attends, Model
from stacnn.pipeline import Pipeline
from stacnn.preprocessing.settings import UNITS

_BATCH = 32
_PER_CLASS, _PER_CLASS_IN_BRIEF = 256, 32
_MOST_FOR_COMPONENTS = 4000


def inspect_pipeline(
    pipeline: Pipeline, epochs: EpochSet, name: str, part: str, *, brief: bool = False
) -> Inspection:
    """Average attention and saliency over evenly spaced epochs of each class."""
    front, model, channels = pipeline.front, pipeline.model, epochs.channels
    types = [channels.types[index] for index in front.keep]
    aligned = epochs.settings.align
    sizes = np.ones(len(types)) if aligned else channels.unit_sizes[front.keep]
    by_class = [np.flatnonzero(epochs.y == label) for label in (0, 1)]
    erps = np.stack([epochs.X.mean(0, where=(epochs.y == k)[:, None, None]) for k in (0, 1)])
    found = Inspection(
        name=name,
        epochs=part,
        simulated=epochs.simulated,
        times=epochs.settings.times,
        ch_names=front.ch_names,
        ch_types=types,
        positions=np.array(channels.positions)[front.keep],
        units=["a.u." if aligned else UNITS[kind][0] for kind in types],
        erps=front.clean(torch.from_numpy(erps)).numpy() / sizes[:, None],
        counts=(len(by_class[0]), len(by_class[1])),
    )

    most = _PER_CLASS_IN_BRIEF if brief else _PER_CLASS
    samples = [front.transform(epochs.X[_spaced(rows, most)]) for rows in by_class]
    if isinstance(model, Attends):
        nontarget, target = (_mean_attention(model, x) for x in samples)
        for key in target:
            setattr(found, key, np.stack([nontarget[key], target[key]]))
    saliency = np.stack([_mean_saliency(model, x) for x in samples])
    if np.isfinite(saliency).all() and saliency.any():
        found.saliency = saliency
    if brief:
        return found

    cleaned = front.clean(torch.from_numpy(epochs.X)).numpy() / sizes[:, None].astype(np.float32)
    found.significant = erp_difference_test(cleaned, epochs.y, 0)[0]
    rows = np.concatenate([_spaced(rows, _MOST_FOR_COMPONENTS // 2) for rows in by_class])
    if isinstance(model, Model) and (
        components := model.components(
            front.transform(epochs.X[rows]), torch.tensor(epochs.y[rows])
        )
    ):
        found.filters, patterns, found.waves = (part.detach().numpy() for part in components)
        gain = front.gain[:, 0].numpy() * sizes
        found.patterns = patterns / np.where(gain > 0, gain, np.inf)
    if front.removed:
        found.removed_reasons = [reason for reason, _ in front.removed]
        found.removed_patterns = np.array([pattern for _, pattern in front.removed])
    return found


def _spaced(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]


@torch.no_grad()
def _mean_attention(model: Attends, x: Tensor) -> dict[str, np.ndarray]:
    batches = [model.attention(batch) for batch in x.split(_BATCH)]
    return {key: torch.cat([one[key] for one in batches]).mean(0).numpy() for key in batches[0]}


@torch.enable_grad()
def _mean_saliency(model: nn.Module, x: Tensor) -> np.ndarray:
    total = torch.zeros(x.shape[1:])
    for batch in x.split(_BATCH):
        batch = batch.clone().requires_grad_()
        logits = model(batch)
        if logits.requires_grad:
            score = (logits[:, 1] - logits[:, 0]).sum()
            total += torch.autograd.grad(score, batch, materialize_grads=True)[0].abs().sum(0)
    return (total / len(x)).numpy()


def attention_arrays(inspections: list[Inspection]) -> dict[str, np.ndarray]:
    """Return the content of attention.npz; with several models, also each one's under its name."""
    each = {one.name.replace(" ", "").replace(",", "_"): _arrays(one) for one in inspections}
    if len(each) == 1:
        return next(iter(each.values()))
    arrays, first = {}, next(iter(each.values()))
    alike = [one for one in each.values() if np.array_equal(one["ch_names"], first["ch_names"])]
    for key, value in first.items():
        if key.startswith(("temporal", "spatial", "saliency", "erps")):
            arrays[key] = np.mean([one[key] for one in alike if key in one], axis=0)
        elif key in ("times", "ch_names", "simulated"):
            arrays[key] = value
    return arrays | {f"{name}_{key}": one[key] for name, one in each.items() for key in one}


def _arrays(inspection: Inspection) -> dict[str, np.ndarray]:
    arrays = {
        key: np.asarray(value)
        for key in ("times", "ch_names", "simulated", "erps", "filters", "patterns", "waves")
        if (value := getattr(inspection, key)) is not None
    }
    for key in ("temporal", "spatial", "saliency"):
        if (values := getattr(inspection, key)) is None:
            continue
        both = np.average(values, axis=0, weights=inspection.counts)
        if key == "saliency":
            arrays |= {key: both, f"{key}_by_class": values}
        else:
            arrays |= {key: both.mean(0), f"{key}_by_class": values.mean(1), f"{key}_by_map": both}
    return arrays
