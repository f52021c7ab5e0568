"""Any model as a scikit-learn classifier."""

import warnings
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from stacnn.common.errors import StacnnError
from stacnn.common.options import from_config, plain
from stacnn.config.catalog import default_config, merge
from stacnn.data.arrays import as_signal, with_events
from stacnn.data.epochs import gather
from stacnn.data.load import make_epochs, read_settings
from stacnn.data.splits import has_both_classes
from stacnn.readers.recording import epochs_array
from stacnn.training.context import FitContext
from stacnn.training.fit import fit_pipeline
from stacnn.training.recipe import Recipe


class ERPClassifier(ClassifierMixin, BaseEstimator):
    """Classifies MNE Epochs or arrays (epochs, channels, times) with any two labels.

    The rarer label counts as the target. The whole of each epoch is used. It knows nothing of
    time, so where epochs overlap, split them by block.

    Parameters
    ----------
    model : str | torch.nn.Module | type | callable | dict
        A ``model=`` name, for which epochs of a known rate are brought to the model's band and
        rate. Or a network of your own, which gets them at their own rate and unfiltered: a
        module, which is copied, or a class, function or config that builds one.
    sfreq : float | None
        The rate of arrays, in Hz. With None they are taken as they are.
    tmin : float
        The time of an array's first sample from the stimulus, in seconds.
    ch_names : list of str | None
        The channels of arrays.
    model_params, training, preprocessing, trainer : dict | None
        Keys of the config groups ``model``, ``training``, ``data`` and ``trainer``. ``trainer``
        may hold Lightning's ``callbacks`` and ``logger`` as objects.
    random_state : int | numpy.random.RandomState | None
        Of the weights, the order and the augmentation.

    Attributes
    ----------
    classes_ : ndarray, shape (2,)
        The labels.
    module_ : torch.nn.Module
        The fitted model, which takes scaled epochs.
    """

    def __init__(
        self,
        model: Any = "sta_cnn",
        *,
        sfreq: float | None = None,
        tmin: float = 0.0,
        ch_names: list[str] | None = None,
        model_params: dict[str, Any] | None = None,
        training: dict[str, Any] | None = None,
        preprocessing: dict[str, Any] | None = None,
        trainer: dict[str, Any] | None = None,
        random_state: Any = 0,
    ) -> None:
        self.model = model
        self.sfreq = sfreq
        self.tmin = tmin
        self.ch_names = ch_names
        self.model_params = model_params
        self.training = training
        self.preprocessing = preprocessing
        self.trainer = trainer
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any) -> "ERPClassifier":
        """Fit to epochs `X`, in SI units, and their labels `y` (epochs,)."""
        classes, labels, counts = np.unique(y, return_inverse=True, return_counts=True)
        if len(classes) != 2 or not has_both_classes(labels, 2):
            found = dict(zip(classes[:10].tolist(), counts.tolist(), strict=False))
            raise StacnnError(f"y must hold two classes of at least two epochs each; got {found}.")
        changes = {
            "model": self.model_params,
            "training": self.training,
            "data": self.preprocessing,
        }
        config = self._config(X, {key: plain(value or {}) for key, value in changes.items()})
        settings = read_settings(config["data"])
        if settings.reject is not None or settings.align:
            raise StacnnError(
                "ERPClassifier scores every epoch on its own, so it takes neither reject nor "
                "align. Do these before it in the pipeline."
            )
        self._assumed_sfreq = self.sfreq or settings.sfreq
        signal = self._signal(X, self.ch_names)
        n_times = int(np.ptp(signal.times) * settings.sfreq + 1e-6) + 1
        whole = {"tmin": signal.tmin, "tmax": signal.tmin + n_times / settings.sfreq}
        if settings.baseline and settings.baseline_window[0] < signal.tmin:
            whole["baseline"] = None
        if self.sfreq is None and not _is_mne(X):
            if needs_rate := {"l_freq", "h_freq", "sfreq"} & set(self.preprocessing or {}):
                raise StacnnError(f"To apply {min(needs_rate)} to an array, give its sfreq.")
            whole |= {"l_freq": None, "h_freq": None}
        whole = {
            key: value for key, value in whole.items() if key not in (self.preprocessing or {})
        }
        self._target = int(counts[1] <= counts[0])
        recording = with_events(signal, "X", label=(labels == self._target).astype(int))
        epochs, summary = make_epochs([recording], replace(settings, **plain(whole)))
        _require_all(len(epochs), len(signal))

        seed = int(check_random_state(self.random_state).randint(2**31))
        recipe = from_config(Recipe, config["training"], "training")
        context = FitContext.of({"seed": seed, "trainer": self.trainer or {}})
        fit = fit_pipeline(epochs, config["model"], recipe, context, statistics=False)
        for note in summary.notes + fit.notes:
            warnings.warn(note, stacklevel=2)
        self.classes_, self.module_, self._pipeline = classes, fit.pipeline.model, fit.pipeline
        self._names, self._assumed_sfreq = list(signal.ch_names), signal.info["sfreq"]
        self._tmin = float(signal.tmin)
        return self

    def _config(self, X: Any, changes: dict[str, dict[str, Any]]) -> dict[str, Any]:
        if isinstance(self.model, str):
            return default_config(self.model, changes)
        rate = (X[0] if isinstance(X, list) else X).info["sfreq"] if _is_mne(X) else self.sfreq
        as_given = {"l_freq": None, "h_freq": None} | ({"sfreq": float(rate)} if rate else {})
        own = self.model if isinstance(self.model, dict) else {"_target_": self.model}
        model = merge({"name": "network", "preprocessing": as_given} | own, changes["model"])
        defaults: dict[str, Any] = {
            key: model[key] for key in ("preprocessing", "training") if key in model
        }
        return default_config(defaults, changes | {"model": {}}) | {"model": model}

    def decision_function(self, X: Any) -> np.ndarray:
        """Return the log odds of `classes_[1]`, given the class frequencies of training."""
        check_is_fitted(self, "classes_")
        signal, front = self._signal(X, self._names, self._tmin), self._pipeline.front
        remedy = "Give the channels that it was fitted on."
        recording = with_events(signal, "X")
        epochs = gather([recording], front.channels, front.settings, remedy=remedy)[0]
        _require_all(len(epochs), len(signal))
        odds = self._pipeline.score(epochs.X) + float(self._pipeline.calibration.prior)
        return odds if self._target else -odds

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return probabilities (epochs, 2), in the order of `classes_`."""
        odds = self.decision_function(X)
        return expit(np.stack([-odds, odds], axis=1))

    def predict(self, X: Any) -> np.ndarray:
        """Return the more probable label (epochs,)."""
        chosen = (self.decision_function(X) > 0).astype(int)
        return self.classes_[chosen]

    def _signal(self, X: Any, names: list[str] | None, tmin: float | None = None) -> Any:
        with mne.use_log_level("error"):
            if isinstance(X, mne.BaseEpochs):
                return X if X.preload else X.copy().load_data()
            if _is_mne(X):
                # Cross-validation hands over Epochs as a list of single ones.
                data = np.concatenate([one.get_data() for one in X])
                return epochs_array(data, X[0].info, X[0].tmin)
        if np.ndim(X) != 3:
            raise StacnnError(f"X must be (epochs, channels, times); got the shape {np.shape(X)}.")
        names = [str(n + 1) for n in range(np.shape(X)[1])] if names is None else list(names)
        return as_signal(X, self._assumed_sfreq, names, tmin=self.tmin if tmin is None else tmin)


def _is_mne(X: Any) -> bool:
    first = X[0] if isinstance(X, list) and X else X
    return isinstance(first, mne.BaseEpochs)


def _require_all(kept: int, given: int) -> None:
    if kept < given:
        raise StacnnError(f"{given - kept} epochs of X hold NaN or infinity. Drop or correct them.")
