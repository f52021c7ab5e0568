"""Removing artefacts by ICA, with the criteria of Ferracuti et al. (2020).

A component is removed if it meets any of these rules:
- Eyes: its power spectrum correlates (p < 0.01) with that of Fp1, Fp2 or Fpz, or else AF7 or AF8.
  It must also be strongest at that channel, and make up a quarter of its variance.
- Heartbeat: its kurtosis lies more than 1.64 SD from the mean of all components in more than 33%
  of the epochs.
- Loose electrodes and other noise: its entropy does so.
"""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal, stats

from stacnn.utils.electrodes import electrode_key
from stacnn.utils.errors import StacnnError

logger = logging.getLogger(__name__)

_DEVIATIONS = 1.64
_SHARE_OF_EPOCHS = 0.33
_SPECTRUM_P = 0.01
_FRONTAL_SHARE = 0.25
_FRONTAL = (("fp1", "fp2", "fpz"), ("af7", "af8"))
_MAX_COMPONENTS = 64
_MAX_SAMPLES = 60_000


@dataclass(frozen=True)
class IcaCleaning:
    matrix: np.ndarray  # (channels, channels): cleaned = matrix @ x
    patterns: np.ndarray  # (removed, channels), in the unit of the signal
    reasons: list[str]  # one for each removed component


def fit_ica(X: np.ndarray, ch_names: Sequence[str], sfreq: float, seed: int) -> IcaCleaning:
    """Find the artefact components of training epochs (epochs, channels, times)."""
    n_epochs, n_channels, n_times = X.shape
    if not np.isfinite(X).all():
        raise StacnnError("data.ica was given samples that are not finite. Set data.ica=false.")
    X = X[:: -(-n_epochs * n_times // _MAX_SAMPLES)].astype(np.float64)
    X -= X.mean((0, 2), keepdims=True)
    unmixing, mixing = _decompose(X, sfreq, seed)
    sources = unmixing @ X

    findings = [
        _ocular(X, sources, mixing, ch_names),
        _outlying("kurtosis", _kurtosis(sources)),
        _outlying("entropy", _entropy(sources)),
    ]
    removed = sorted(set().union(*findings))
    if len(removed) == len(unmixing):
        raise StacnnError(
            f"data.ica takes all {len(removed)} components for artefacts, which would leave no "
            "signal. Use more channels, or set data.ica=false."
        )
    return IcaCleaning(
        matrix=np.eye(n_channels) - mixing[:, removed] @ unmixing[removed],
        patterns=mixing[:, removed].T,
        reasons=["; ".join(found[i] for found in findings if i in found) for i in removed],
    )


def _decompose(X: np.ndarray, sfreq: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return unmixing (components, channels) and mixing matrices, for sources of unit variance."""
    import mne
    from sklearn.exceptions import ConvergenceWarning

    # Equal scales keep one sensor type from hiding another.
    scale = X.std((0, 2))
    scale[scale == 0] = 1
    X = X / scale[:, None]
    rows = np.hstack(list(X))
    variances = np.linalg.eigvalsh(rows @ rows.T)
    rank = int((variances > 1e-10 * variances[-1]).sum())
    count = min(rank, _MAX_COMPONENTS, int(np.sqrt(rows.shape[1] / 5)))
    if count < 2 or X.shape[2] < 8:
        raise StacnnError(
            "data.ica needs at least 2 independent channels and several epochs of 8 samples; got "
            f"{rank} and {len(X)} of {X.shape[2]}. Use more data, or set data.ica=false."
        )
    with mne.use_log_level("error"), warnings.catch_warnings():
        # Sources that are nearly Gaussian never settle, while artefacts do at once.
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica = mne.preprocessing.ICA(count, method="fastica", random_state=seed, max_iter=200)
        ica.fit(mne.EpochsArray(X, mne.create_info(len(scale), sfreq, "eeg")))
    logger.debug("ICA of %d components took %d iterations.", count, ica.n_iter_)
    unmixing = ica.unmixing_matrix_ @ ica.pca_components_[:count]
    unmixing /= (unmixing @ rows).std(1, keepdims=True)
    return unmixing / scale, np.linalg.pinv(unmixing) * scale[:, None]


def _ocular(
    X: np.ndarray, sources: np.ndarray, mixing: np.ndarray, ch_names: Sequence[str]
) -> dict[int, str]:
    """Find components whose power spectrum is that of the channels nearest the eyes.

    Nearly all EEG spectra correlate significantly, and the paper has the user overrule the
    result. Here a component must also be strongest at such a channel and make up a good part of it.
    """
    names = [electrode_key(name) for name in ch_names]
    choices = ([i for i, name in enumerate(names) if name in group] for group in _FRONTAL)
    frontal = next(filter(None, choices), [])
    found = {}
    for component, pattern in enumerate(np.abs(mixing.T)):
        channel = int(pattern.argmax())
        if channel not in frontal or pattern[channel] ** 2 < _FRONTAL_SHARE * X[:, channel].var():
            continue
        pair = np.stack([sources[:, component], X[:, channel]])
        spectra = signal.periodogram(pair, window="hann")[1].mean(1)
        r, p = stats.pearsonr(*spectra, alternative="greater")
        if p < _SPECTRUM_P:
            found[component] = f"spectrum like that of {ch_names[channel]} (r = {r:.2f})"
    return found


def _kurtosis(sources: np.ndarray) -> np.ndarray:
    power = np.square(sources - sources.mean(2, keepdims=True))
    return np.square(power).mean(2) / np.maximum(np.square(power.mean(2)), 1e-24) - 3


def _entropy(sources: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):  # an epoch of constant signal has no lower limit
        return np.maximum(stats.differential_entropy(sources, axis=2, method="vasicek"), -5.0)


def _outlying(name: str, values: np.ndarray) -> dict[int, str]:
    """Find components whose `values` (epochs, components) often lie far from those of all."""
    shares = (np.abs(values - values.mean()) > _DEVIATIONS * values.std()).mean(0)
    return {
        int(component): f"unusual {name} in {shares[component]:.0%} of epochs"
        for component in np.flatnonzero(shares > _SHARE_OF_EPOCHS)
    }
