"""Any model as a scikit-learn classifier."""

import warnings
from dataclasses import replace
from typing import Any

import mne
import numpy as np
import torch
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from stacnn.data.arrays import as_numbers, as_signal, with_events
from stacnn.data.epochs import gather
from stacnn.data.load import make_epochs
from stacnn.data.splits import Fold
from stacnn.decoder import Decoder
from stacnn.decoder.stored import Contents
from stacnn.io.marker_values import marker_names
from stacnn.io.recording import epochs_array
from stacnn.layers.attention import activation_pattern
from stacnn.layers.scores import to_logits
from stacnn.run.api import spec_of
from stacnn.run.plan import make_datamodule
from stacnn.run.spec import RunSpec
from stacnn.spelling.fitting import add_statistics
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.training.context import FitContext
from stacnn.training.fit import fit_model
from stacnn.utils.errors import StacnnError, check_choice
from stacnn.utils.options import flatten, merge, plain

_GROUPS = ("model_params", "training", "preprocessing", "trainer")


class ERPClassifier(ClassifierMixin, BaseEstimator):
    """Classifies MNE Epochs or arrays (epochs, channels, times) with any labels.

    Of two labels, the rarer counts as the target. The whole of each epoch is used. It knows nothing
    of time, so where epochs overlap, split them by block. An array (epochs, channels), as MNE's
    ``SlidingEstimator`` gives, is taken for epochs of one sample.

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
        may hold Lightning's ``callbacks`` and ``logger`` as objects. A grid search reaches single
        keys as ``training__lr`` or ``model_params__dropout``.
    random_state : int | numpy.random.RandomState | None
        Of the weights, the order and the augmentation.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The labels.
    module_ : torch.nn.Module
        The fitted model, which takes scaled epochs. A network is its ``network``, behind its
        ``whitening``.
    patterns_ : ndarray, shape (channels, times), or (classes, channels, times) for more than two
        The activation pattern (Haufe et al. 2014): the covariance of the preprocessed training
        epochs with their standardised `decision_function`, in the unit of the signal.
    times_ : ndarray, shape (times,)
        The pattern's times, in seconds.
    decoder_ : Decoder
        The fitted model as a decoder, which can be saved, exported and run on recordings. Its
        scores speak for the rarer of two labels.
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
        tags.input_tags.three_d_array = True
        return tags

    def fit(self, X: Any, y: Any) -> "ERPClassifier":
        """Fit to epochs `X`, in SI units, and their labels `y` (epochs,)."""
        classes, labels, counts = np.unique(y, return_inverse=True, return_counts=True)
        if len(classes) < 2 or counts.min() < 2:
            found = dict(zip(classes[:10].tolist(), counts.tolist(), strict=False))
            raise StacnnError(
                f"y must hold two classes or more, of at least two epochs each; got {found}."
            )
        spec = self._spec(X)
        data = make_datamodule(spec)
        settings = data.spec.preprocessing
        if settings.reject is not None or settings.align:
            raise StacnnError(
                "ERPClassifier scores every epoch on its own, so it takes neither reject nor "
                "align. Do these before it in the pipeline."
            )
        self._assumed_sfreq = self.sfreq or settings.sfreq
        self._one_sample = not _is_mne(X) and np.shape(X)[2:] in ((), (1,))
        signal = self._signal(X, self.ch_names)
        n_times = int(np.ptp(signal.times) * settings.sfreq + 1e-6) + 1
        whole = {"tmin": signal.tmin, "tmax": signal.tmin + n_times / settings.sfreq}
        if settings.baseline and settings.baseline_window[0] < signal.tmin:
            whole["baseline"] = None
        needs_rate = {"l_freq", "h_freq", "sfreq"} & set(self.preprocessing or {})
        if self._one_sample:
            if needs_rate:
                raise StacnnError(f"One sample cannot be given {min(needs_rate)}. Filter before.")
            rate = signal.info["sfreq"]
            whole |= {"l_freq": None, "h_freq": None, "baseline": None}
            whole |= {"sfreq": rate, "tmax": signal.tmin + 1 / rate}
        elif self.sfreq is None and not _is_mne(X):
            if needs_rate:
                raise StacnnError(f"To apply {min(needs_rate)} to an array, give its sfreq.")
            whole |= {"l_freq": None, "h_freq": None}
        whole = {
            key: value for key, value in whole.items() if key not in (self.preprocessing or {})
        }
        # With 0 as the target, the first of two labels and the second change places.
        self._target = int(len(classes) > 2 or counts[1] <= counts[0])
        recording = with_events(signal, "X", label=labels if self._target else 1 - labels)
        if len(classes) > 2:
            recording.classes = tuple(marker_names(classes.tolist()))
        epochs, summary = make_epochs([recording], replace(settings, **plain(whole)))
        _require_all(len(epochs), len(signal))

        seed = int(check_random_state(self.random_state).randint(2**31))
        context = FitContext(seed, spec.lightning).without_figures()
        pipeline = SpellingPipeline.unfitted(spec.model, epochs, seed)
        if self._one_sample and getattr(pipeline.model, "fewest_times", 1) > 1:
            raise StacnnError(
                f"{spec.model.name} compares the shapes of waves, and X has one sample an epoch. "
                "Use shrinkage_lda, or give epochs (epochs, channels, times)."
            )
        fit = fit_model(pipeline, data.for_fold(Fold.of_all(epochs)), spec.training, context)
        add_statistics(fit, init=None, responses=False)  # for the confidence of `decoder_`
        for note in summary.notes + fit.notes:
            warnings.warn(note, stacklevel=2)
        self.classes_, self.module_, self._pipeline = classes, fit.pipeline.model, fit.pipeline
        self._names, self._assumed_sfreq = list(signal.ch_names), signal.info["sfreq"]
        self._tmin = float(signal.tmin)
        scores = torch.from_numpy(fit.pipeline.score(epochs.X) * (1 if self._target else -1))
        self.patterns_ = activation_pattern(torch.from_numpy(epochs.X), scores.float()).numpy()
        self.times_ = epochs.settings.times
        contents = Contents.of(
            epochs,
            np.arange(len(epochs)),
            {"": {1: fit.pipeline}},
            reading=data.spec.source.reading,
            recorded_sfreq=signal.info["sfreq"],
            stop_threshold=spec.protocol.stop_threshold,
        )
        self.decoder_ = Decoder(contents)
        return self

    def _spec(self, X: Any) -> RunSpec:
        if isinstance(self.model, str):
            model: dict[str, Any] = {"name": self.model}
        else:
            # A network of the user's gets the epochs as they are, unless it says otherwise.
            rate = (X[0] if isinstance(X, list) else X).info["sfreq"] if _is_mne(X) else self.sfreq
            as_given = {"l_freq": None, "h_freq": None} | ({"sfreq": float(rate)} if rate else {})
            own = self.model if isinstance(self.model, dict) else {"_target_": self.model}
            model = {"name": "network", "preprocessing": as_given} | own
        groups: dict[str, Any] = {"model": merge(model, self.model_params or {})}
        groups["training"] = self.training
        groups |= {"data": self.preprocessing or "recordings", "trainer": self.trainer}
        return spec_of(**groups, callbacks="none", logger="none")

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; if `deep`, also each dict's keys, as in ``training__lr``."""
        params = super().get_params(deep)
        for group in _GROUPS if deep else ():
            keys = flatten(params[group] or {})
            params |= {f"{group}__{key}".replace(".", "__"): v for key, v in keys.items()}
        return params

    def set_params(self, **params: Any) -> "ERPClassifier":
        """Set `params`, among them single keys such as ``training__lr`` or ``model__dropout``."""
        super().set_params(**{key: value for key, value in params.items() if "__" not in key})
        for name, value in params.items():
            group, *path = name.split("__")
            if path:
                group = "model_params" if group == "model" else group
                check_choice(f"The first part of {name}", group, _GROUPS)
                for key in reversed(path):
                    value = {key: value}
                setattr(self, group, merge(getattr(self, group) or {}, value))
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Return the log odds of `classes_[1]`, or logits (epochs, classes) for more than two.

        Both take the classes to be as frequent as in training.
        """
        check_is_fitted(self, "classes_")
        signal, front = self._signal(X, self._names, self._tmin), self._pipeline.front
        remedy = "Give the channels that it was fitted on."
        recording = with_events(signal, "X")
        epochs = gather([recording], front.channels, front.settings, remedy=remedy)[0]
        _require_all(len(epochs), len(signal))
        odds = self._pipeline.score(epochs.X) + self._pipeline.calibration.prior.double().numpy()
        return odds if self._target else -odds

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return probabilities (epochs, classes), in the order of `classes_`."""
        return softmax(to_logits(torch.from_numpy(self.decision_function(X))).numpy(), axis=1)

    def predict(self, X: Any) -> np.ndarray:
        """Return the most probable label (epochs,)."""
        chosen = self.predict_proba(X).argmax(1)
        return self.classes_[chosen]

    def _signal(self, X: Any, names: list[str] | None, tmin: float | None = None) -> Any:
        with mne.use_log_level("error"):
            if isinstance(X, mne.BaseEpochs):
                return X if X.preload else X.copy().load_data()
            if _is_mne(X):
                # Cross-validation hands over Epochs as a list of single ones.
                data = np.concatenate([one.get_data() for one in X])
                return epochs_array(data, X[0].info, X[0].tmin)
        if self._one_sample:
            if np.ndim(X) < 2 or np.shape(X)[2:] not in ((), (1,)):
                raise StacnnError(
                    f"X must be (epochs, channels, times), or (epochs, channels) if that was its "
                    f"shape in fit; got the shape {np.shape(X)}."
                )
            # A signal needs two samples not to count as flat. The window leaves the second out.
            X = np.pad(np.atleast_3d(as_numbers(X, "X")), [(0, 0), (0, 0), (0, 1)])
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
