"""Asking a fitted pipeline what it looks at."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.stats import mannwhitneyu
from torch import Tensor, nn

from stacnn.data.epochs import EpochSet
from stacnn.data.scaled import scaled_epochs
from stacnn.evaluation.result import Blanking, Inspection
from stacnn.evaluation.statistics import erp_difference_test
from stacnn.layers.attention import activation_pattern
from stacnn.layers.gate import Gate
from stacnn.layers.scores import against_rest, scored_classes, to_logits, to_scores
from stacnn.models.base import Attends, Model
from stacnn.preprocessing.settings import UNITS
from stacnn.training.pipeline import Pipeline, raw_scores

_BATCH = 32
_PER_CLASS, _PER_CLASS_IN_BRIEF = 256, 32
_SCORED, _SCORED_IN_BRIEF = 768, 128
_MOST_FOR_COMPONENTS = 4000
_VALUES_TO_BLANK = 400_000  # in each class; the curves score them 18 times
_SAVED_AS_THEY_ARE = (
    *("times", "ch_names", "simulated", "erps", "activation", "auc", "p_value", "at_chance"),
    *("filters", "patterns", "waves"),
)


def inspect_pipeline(
    pipeline: Pipeline,
    epochs: EpochSet,
    name: str,
    part: str,
    *,
    brief: bool = False,
    tests: bool = True,
) -> Inspection:
    """Find what a fitted pipeline looks at, on evenly spaced epochs of each class.

    Parameters
    ----------
    pipeline : Pipeline
        Fitted, and in evaluation mode.
    epochs : EpochSet
        Labelled epochs of every class.
    name : str
        The title of the figures, such as "stage 2".
    part : str
        What the epochs are to the model: "test", "validation", "training", or "replayed" if it has
        adapted to them.
    brief : bool
        Use fewer epochs, and leave out the components, the test of the class averages and the
        blanking curves. For looking while a network trains.
    tests : bool
        False leaves out only that test and those curves, which take most of the time.

    Returns
    -------
    Inspection
    """
    front, model, channels = pipeline.front, pipeline.model, epochs.channels
    types = [channels.types[index] for index in front.keep]
    aligned = epochs.settings.align
    sizes = np.ones(len(types)) if aligned else channels.unit_sizes[front.keep]
    labels = range(epochs.n_classes)
    by_class = [np.flatnonzero(epochs.y == label) for label in labels]
    erps = np.stack([epochs.X.mean(0, where=(epochs.y == k)[:, None, None]) for k in labels])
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
        counts=tuple(map(len, by_class)),
        classes=list(epochs.classes),
    )

    gain = front.gain[:, 0].numpy() * sizes
    to_units = 1 / np.where(gain > 0, gain, np.inf)
    most = _PER_CLASS_IN_BRIEF if brief else _PER_CLASS
    scaled = scaled_epochs(epochs, front)
    unmixing = np.eye(len(gain)) if front.mixing is None else np.linalg.pinv(front.mixing.numpy())
    samples = [scaled[_spaced(rows, most)] for rows in by_class]
    if isinstance(model, Attends):
        means = [_mean_attention(model, x) for x in samples]
        for key in means[0]:
            setattr(found, key, np.stack([own[key] for own in means]))
        layers = list(model.modules())
        found.learned = any(isinstance(layer, Gate) for layer in layers)
        found.classes_alike = any(getattr(layer, "classes_alike", None) for layer in layers)
    saliency = np.stack([_mean_saliency(model, x, label) for label, x in enumerate(samples)])
    if np.isfinite(saliency).all() and saliency.any():
        found.saliency = saliency

    # A score costs far less than a gradient, so the pattern can have more epochs.
    most = _SCORED_IN_BRIEF if brief else _SCORED
    scored = [scaled[_spaced(rows, most)] for rows in by_class]
    scores = [raw_scores(model, x) for x in scored]
    pattern = None
    if all(len(part) and part.isfinite().all() for part in scores):
        weights = [
            torch.full((len(x),), n / len(x)) for x, n in zip(scored, found.counts, strict=True)
        ]
        pattern = activation_pattern(*map(torch.cat, (scored, scores, weights))).numpy()
        found.activation = (unmixing @ pattern * to_units[:, None]).astype(pattern.dtype)
        found.auc, p_value = _separation(scores)
        found.p_value = None if found.is_seen else p_value
    if brief:
        return found

    if tests:
        cleaned = front.clean(torch.from_numpy(epochs.X)).numpy()
        cleaned = cleaned / sizes[:, None].astype(np.float32)
        found.significant = erp_difference_test(cleaned, epochs.y, 0, n_classes=len(labels))[0]
        if pattern is not None:
            found.blanking = _blanking_curves(model, scored, found, pattern)
    rows = np.concatenate([_spaced(rows, _MOST_FOR_COMPONENTS // len(labels)) for rows in by_class])
    if isinstance(model, Model) and (
        components := model.components(scaled[rows], torch.tensor(epochs.y[rows]))
    ):
        found.filters, patterns, found.waves = (part.detach().numpy() for part in components)
        found.patterns = patterns @ unmixing.T * to_units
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
def _mean_saliency(model: nn.Module, x: Tensor, label: int) -> np.ndarray:
    total = torch.zeros(x.shape[1:])
    for batch in x.split(_BATCH):
        batch = batch.clone().requires_grad_()
        logits = model(batch)
        if logits.requires_grad:
            scores = to_scores(logits)
            score = (scores if scores.ndim == 1 else scores[:, label]).sum()
            total += torch.autograd.grad(score, batch, materialize_grads=True)[0].abs().sum(0)
    return (total / len(x)).numpy()


def _separation(by_class: list[Tensor]) -> tuple[float, float]:
    """Return the AUC of each class's scores, and its one-sided p-value.

    Of more than two classes, that is the mean AUC against the rest, and the smallest p-value with
    Bonferroni's correction.
    """
    y = np.repeat(np.arange(len(by_class)), [len(scores) for scores in by_class])
    odds = against_rest(to_logits(torch.cat(by_class).double())).numpy()
    aucs, p_values = [], []
    for label, own in zip(scored_classes(len(by_class)), odds.T, strict=True):
        inside, outside = own[y == label], own[y != label]
        test = mannwhitneyu(inside, outside, alternative="greater", method="asymptotic")
        aucs.append(test.statistic / (len(inside) * len(outside)))
        p_values.append(test.pvalue)
    return float(np.mean(aucs)), min(1.0, len(aucs) * float(min(p_values)))


def _blanking_curves(
    model: nn.Module, by_class: list[Tensor], found: Inspection, pattern: np.ndarray
) -> dict[str, Blanking]:
    most = int(np.clip(_VALUES_TO_BLANK // pattern.size, 64, _PER_CLASS))
    by_class = [x[_spaced(np.arange(len(x)), most)] for x in by_class]
    curves = {}
    for name, axis, attention in (("times", 2, found.temporal), ("channels", 1, found.spatial)):
        if attention is None:
            ranked_by, weights = (
                "activation",
                np.square(pattern).reshape(-1, *pattern.shape[-2:]).sum((0, 3 - axis)),
            )
        else:
            ranked_by, weights = "attention", np.average(attention.mean(1), 0, found.counts)
        if len(weights) > 1:
            curves[name] = Blanking(ranked_by, *blank(model, by_class, weights, axis))
    return curves


def blank(
    model: nn.Module,
    by_class: list[Tensor],
    weights: np.ndarray,
    axis: int,
    shares: Sequence[float] = (0.1, 0.2, 0.4, 0.6),
) -> tuple[np.ndarray, np.ndarray]:
    """Measure the AUC as the times or channels of largest, or of smallest, weight are blanked.

    Parameters
    ----------
    model : torch.nn.Module
        Fitted, and in evaluation mode.
    by_class : list of Tensor
        The scaled epochs (epochs, channels, times) of each class. Blanking sets them to zero,
        which is each channel's centre in training.
    weights : ndarray, shape (channels,) or (times,)
        The map that is put to the test.
    axis : int
        1 for channels, 2 for times.
    shares : sequence of float
        How much to blank. Each is rounded to a whole number of channels or times, at least one.

    Returns
    -------
    shares : ndarray, shape (steps,)
        What was blanked, beginning with 0.
    aucs : ndarray, shape (2, steps)
        With the largest weights blanked first, and with the smallest.
    """

    def auc_without(indices: Tensor) -> float:
        return _separation([raw_scores(model, x.index_fill(axis, indices, 0)) for x in by_class])[0]

    order = torch.from_numpy(np.argsort(weights))
    counts = sorted({max(1, round(share * len(order))) for share in shares})
    aucs = [[auc_without(order[:0])] * 2]
    aucs += [[auc_without(order[-count:]), auc_without(order[:count])] for count in counts]
    return np.array([0, *counts]) / len(order), np.array(aucs).T


def attention_arrays(inspections: list[Inspection]) -> dict[str, np.ndarray]:
    """Return the content of attention.npz; with several models, also each one's under its name."""
    each = {one.name.replace(" ", "").replace(",", "_"): _arrays(one) for one in inspections}
    if len(each) == 1:
        return next(iter(each.values()))
    arrays, first = {}, next(iter(each.values()))
    alike = [one for one in each.values() if np.array_equal(one["ch_names"], first["ch_names"])]
    for key, value in first.items():
        if key.startswith(("temporal", "spatial", "saliency", "erps", "activation")):
            arrays[key] = np.mean([one[key] for one in alike if key in one], axis=0)
        elif key in ("at_chance", "learned"):
            arrays[key] = np.any([one[key] for one in alike], axis=0)
        elif key in ("times", "ch_names", "simulated", "classes"):
            arrays[key] = value
    return arrays | {f"{name}_{key}": one[key] for name, one in each.items() for key in one}


def _arrays(inspection: Inspection) -> dict[str, np.ndarray]:
    arrays = {
        key: np.asarray(value)
        for key in _SAVED_AS_THEY_ARE
        if (value := getattr(inspection, key)) is not None
    }
    arrays |= {"classes": np.array(inspection.classes)} if inspection.classes else {}
    arrays["learned"] = np.asarray(inspection.learned)
    for key, curve in inspection.blanking.items():
        arrays |= {f"blanked_{key}": curve.shares, f"auc_without_{key}": curve.aucs}
    for key in ("temporal", "spatial", "saliency"):
        if (values := getattr(inspection, key)) is None:
            continue
        both = np.average(values, axis=0, weights=inspection.counts)
        if key == "saliency":
            arrays |= {key: both, f"{key}_by_class": values}
        else:
            arrays |= {key: both.mean(0), f"{key}_by_class": values.mean(1), f"{key}_by_map": both}
    return arrays
