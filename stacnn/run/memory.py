"""An upper estimate of the memory that a run needs, so that it is refused before it is killed.

The factors are generous roundings of what `benchmarks/scale.py memory` measures.
"""

import math

from stacnn.data import store
from stacnn.data.store import n_bytes
from stacnn.run.folds import plan_outcomes
from stacnn.run.parallel import count_jobs
from stacnn.run.plan import RunPlan
from stacnn.spelling.transfer import MOST_CHANNELS
from stacnn.training.fit import closed_form_limit
from stacnn.utils.memory import check_memory

_LIBRARIES = 0.9e9  # bytes of a process that has imported all that a run and its report need
_ROW, _TESTED_ROW = 700, 1500  # bytes for an epoch in the tables; and in the results
_COPIES_IN_A_FIT = 9  # of its epochs in float32, for a model in closed form
_COPIES_OF_A_COVARIANCE, _COVARIANCES_IN_A_POOL = 5, 16
_SAMPLE = 2**26  # bytes of the epochs that a teacher, the statistics or a figure is made from
_ACTIVATIONS = 200  # values that the widest network keeps for each value of a batch


def estimate_memory(plan: RunPlan) -> float:
    """Return the most bytes that all processes of this run hold together."""
    epochs, outcomes = plan.epochs, plan_outcomes(plan)[0]
    held = _in_memory(n_bytes(epochs.store.shape)) + _ROW * len(epochs)
    results = _TESTED_ROW * sum(len(outcome.fold.test) for outcome in outcomes)
    fit = _of_a_fit(plan, max(len(outcome.fold.train) for outcome in outcomes))
    figures = _COPIES_IN_A_FIT * min(n_bytes(epochs.store.shape), _SAMPLE)
    first = _LIBRARIES + held + results + plan.reading_bytes + max(fit, figures)
    n_jobs, devices = count_jobs(plan, len(outcomes)), plan.spec.lightning.trainer.get("devices")
    others = n_jobs if n_jobs > 1 else devices - 1 if isinstance(devices, int) else 0
    return first + max(others, 0) * (_LIBRARIES + held + fit)


def check_fits_in_memory(plan: RunPlan) -> None:
    remedy = "Lower data.sfreq, shorten the window, or use fewer channels."
    if not plan.sample.is_network:
        remedy += " training.sample_size fits the model to fewer epochs."
    if plan.protocol.n_jobs != 1:
        remedy += " Each of protocol.n_jobs needs memory of its own."
    what = "This run, on {:,} epochs of {} channels by {:,} samples,"
    check_memory(estimate_memory(plan), what.format(*plan.epochs.store.shape), remedy)


def _in_memory(size: int) -> int:
    return size if size <= store.MOST_IN_MEMORY else 0


def _of_a_fit(plan: RunPlan, n_train: int) -> float:
    epochs, recipe = plan.epochs, plan.recipe
    shape = epochs.store.shape[1:]
    n_features = min(shape[0], MOST_CHANNELS) * min(shape[1], 24)
    pool = 8 * n_features**2 * _COVARIANCES_IN_A_POOL
    if plan.sample.is_network:
        batch = recipe.changes_for(n_train).get("batch_size", recipe.batch_size)
        size = n_bytes((n_train, *shape))
        sampled = min(size, _SAMPLE)
        training = _in_memory(size) + _ACTIVATIONS * n_bytes((max(batch, 64), *shape))
        return training + pool + _of_closed_form(sampled // n_bytes(shape), shape)
    return pool + _of_closed_form(min(n_train, closed_form_limit(epochs, recipe)), shape)


def _of_closed_form(n_epochs: int, shape: tuple[int, ...]) -> float:
    gram = 8 * min(n_epochs, math.prod(shape)) ** 2
    return _COPIES_IN_A_FIT * n_bytes((n_epochs, *shape)) + _COPIES_OF_A_COVARIANCE * gram
