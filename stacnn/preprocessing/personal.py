"""Scaling and whitening each person by their own signal, which takes no label.

People, caps and amplifiers differ most in the size of each channel and in how channels correlate.
Without those differences, one model serves them all (He and Wu, 2020). A channel that a person
lacks is left out of their whitening, and gets the value that its neighbours lead one to expect.
"""

import copy
from collections.abc import Sequence

import numpy as np
import torch

from stacnn.preprocessing.frontend import FrontEnd, robust_scale
from stacnn.preprocessing.placement import filling, symmetric_power, usual_correlations

# A newcomer's front end is fitted again whenever their epochs have doubled, up to this many.
ENOUGH_EPOCHS = 1024
_MOST_SAMPLES = 12_000  # of each channel
_PRIOR_EPOCHS = 2  # what the usual correlations count for


def fitted_to_person(front: FrontEnd, X: np.ndarray) -> FrontEnd:
    """Return a copy of a personal front end that scales and whitens these epochs."""
    assert front.personal is not None
    own = FrontEnd(front.channels, front.settings, front.keep)
    own.matrix, own.removed, own.personal = front.matrix, front.removed, front.personal
    cleaned = front.clean(torch.from_numpy(X)).double().numpy()
    values = cleaned.swapaxes(0, 1).reshape(cleaned.shape[1], -1)
    centre, gain = robust_scale(values, np.array(front.channels.types)[front.keep])
    gain[~X[:, front.keep].any(axis=(0, 2))] = 0  # cleaning may have mixed others into them
    own.centre, own.gain = (torch.from_numpy(part).float() for part in (centre, gain))
    present = gain[:, 0] > 0
    mixing = np.zeros((len(present), len(present)))
    if present.any():
        scaled = own.transform(X).double().numpy()[:, present]
        names = [name for name, has in zip(front.ch_names, present, strict=True) if has]
        whitening = _whitening(scaled, names, front.personal)
        mixing[:, present] = filling(front.ch_names, present) @ whitening
    own.mixing = torch.from_numpy(mixing).float()
    return own


def stride(n_epochs: int, n_times: int) -> int:
    """Return the step between the epochs that are enough for a person's scaling."""
    return 1 + n_epochs * n_times // _MOST_SAMPLES


def _whitening(scaled: np.ndarray, names: list[str], shrinkage: float) -> np.ndarray:
    covariance = np.tensordot(scaled, scaled, ([0, 2], [0, 2])) / scaled[:, 0].size
    level, trust = covariance.diagonal().mean(), len(scaled) / (len(scaled) + _PRIOR_EPOCHS)
    covariance = trust * covariance + (1 - trust) * level * usual_correlations(names, names)
    shrunk = (1 - shrinkage) * covariance + shrinkage * level * np.eye(len(names))
    return symmetric_power(shrunk, -0.5)


def make_typical(front: FrontEnd, people: Sequence[FrontEnd]) -> None:
    """Give `front` what is usual among these people, for when nothing of a person is known."""
    gains = np.ma.masked_equal([one.gain.numpy() for one in people], 0)
    front.centre = torch.zeros_like(front.centre)
    front.gain = torch.from_numpy(np.ma.median(gains, axis=0).filled(0)).float()
    mixings = np.array([np.asarray(one.mixing) for one in people])
    counts = np.maximum(gains.count(axis=0).T, 1)
    front.mixing = torch.from_numpy(mixings.sum(0) / counts).float()


def after_hearing(front: FrontEnd, X: np.ndarray) -> tuple[FrontEnd, np.ndarray | None]:
    """Return the front end once these epochs too are known, and those it was fitted to, if anew."""
    heard = (*front.heard, *X[: ENOUGH_EPOCHS - len(front.heard)].copy())
    basis = None
    if len(heard).bit_length() > len(front.heard).bit_length():
        count = 2 ** (len(heard).bit_length() - 1)
        basis = np.array(heard[: count : stride(count, X.shape[2])])
    front = copy.copy(front) if basis is None else fitted_to_person(front, basis)
    front.heard = heard
    return front, basis


def is_listening(front: FrontEnd) -> bool:
    """Tell whether further epochs would still change the front end."""
    return front.personal is not None and len(front.heard) < ENOUGH_EPOCHS


def stretches(front: FrontEnd, X: np.ndarray) -> list[np.ndarray]:
    """Divide the coming epochs where the front end changes, so that none depends on a later one."""
    places = 2 ** np.arange(ENOUGH_EPOCHS.bit_length()) - 1 - len(front.heard)
    return np.split(X, places[(places > 0) & (places < len(X))])
