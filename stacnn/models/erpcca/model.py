"""The ERPCCA decoder."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from functools import cache
from typing import Any

import torch
from torch import Tensor

from stacnn.data.fitdata import FitData
from stacnn.layers.lda import class_means
from stacnn.models.base import ClosedForm, Components, to_logits
from stacnn.models.erpcca import features as spaces
from stacnn.models.erpcca.classifiers import MaxCorrelation, ScikitLearn, build_classifier
from stacnn.models.erpcca.filters import FilterDesign, Solution
from stacnn.models.erpcca.moments import Moments, concatenated_moments, continuous_moments
from stacnn.models.erpcca.timeline import overlapping_starts
from stacnn.utils.errors import StacnnError, check_choice
from stacnn.utils.memory import check_memory
from stacnn.utils.options import check_flag

# Up to this share, targets are oddballs. Above it, the classes are two conditions of equal rank.
_ODDBALL_SHARE = 0.4


class ERPCCA(ClosedForm):
    """Spatial filters and canonical waves from CCA, then a classifier (Reichert et al. 2024).

    `forward` scores single events (batch, channels, times), and `score_sequence` the candidate
    symbols of a whole selection.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    sfreq : float
        Its rate in Hz.
    model_signal : {"impulse", "average"}
        One impulse for each time point, or each channel's class average.
    contrast : bool or "auto"
        Let non-targets enter with negated model signals; "auto" does if over 40% are targets.
    balance : bool
        Scale the non-targets' signals so that the response common to both classes cancels.
    centre : bool
        Give each wave a mean of zero.
    continuous : bool
        Model the unbroken signal, in which responses overlap (Reichert et al. 2017).
    n_components : int or None
        The most components to keep. The first is always kept.
    p_value : float, optional
        Keep the leading components whose chi-squared test is below this.
    min_correlation : float
        Keep the leading components that reach this canonical correlation.
    shrinkage : float
        Of the channels' covariance, from 0 to 1.
    best_channels : int, optional
        Refit on this many channels, those with the largest weights.
    feature_space : {"R", "U"}
        A correlation for each component, or the components' time courses.
    fisher_z : bool
        Take atanh of the correlations.
    classifier : str
        "max_correlation", "lda", "svm", "naive_bayes", "blda" or "sklearn.MODULE.CLASS".
    classifier_options : mapping, optional
        The arguments of a scikit-learn classifier.
    sequences : bool
        Score a selection as a whole, instead of adding up the scores of its epochs.
    """

    filters: Tensor  # (components, channels)
    waves: Tensor  # (2, components, times): after a non-target and after a target
    correlations: Tensor  # (components,); empty while untrained
    knows_sequences: Tensor  # whether the sequence classifier could be trained

    fewest_times = 4  # it compares the shapes of waves
    two_classes_only = (
        "it correlates the signal with a sequence of targets and non-targets, and has one response "
        "with two signs"
    )

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        sfreq: float = 50.0,
        *,
        model_signal: str = "impulse",
        contrast: bool | str = "auto",
        balance: bool = True,
        centre: bool = True,
        continuous: bool = False,
        n_components: int | None = 3,
        p_value: float | None = None,
        min_correlation: float = 0.0,
        shrinkage: float = 0.0,
        best_channels: int | None = None,
        feature_space: str = "R",
        fisher_z: bool = False,
        classifier: str = "max_correlation",
        classifier_options: Mapping[str, Any] | None = None,
        sequences: bool = True,
    ) -> None:
        super().__init__()
        check_choice("model.feature_space", feature_space, ("R", "U"))
        check_choice("model.contrast", contrast, ("auto", True, False))
        switches = {
            "centre": centre,
            "continuous": continuous,
            "fisher_z": fisher_z,
            "sequences": sequences,
        }
        for option, value in switches.items():
            check_flag(f"model.{option}", value)
        check_memory(
            8 * 20 * n_times**2,
            f"ERPCCA on epochs of {n_times} samples",
            "Lower data.sfreq or shorten the epochs.",
        )
        self.design = FilterDesign(
            model_signal,
            balance,
            centre and not continuous,
            n_components,
            p_value,
            min_correlation,
            shrinkage,
            best_channels,
        )
        self.sfreq, self.feature_space, self.fisher_z = sfreq, feature_space, fisher_z
        self.contrast, self.continuous, self.sequences = contrast, continuous, sequences
        self.event_classifier = build_classifier(classifier, classifier_options or {})
        self.sequence_classifier = deepcopy(self.event_classifier)
        self._learns = not isinstance(self.event_classifier, MaxCorrelation)
        if feature_space == "U" and not self._learns:
            raise StacnnError(
                "model.classifier=max_correlation needs model.feature_space=R. "
                "For the feature space U, choose a classifier such as lda."
            )
        if isinstance(self.event_classifier, ScikitLearn):
            self.not_exportable = f"{classifier} runs in scikit-learn, outside the torch graph"
        self.register_buffer("filters", torch.zeros(1, n_channels))
        self.register_buffer("waves", torch.zeros(2, 1, n_times))
        self.register_buffer("correlations", torch.zeros(0))
        self.register_buffer("knows_sequences", torch.tensor(False))
        self.start_untrained()

    def start_untrained(self) -> None:
        """Correlate the mean of the channels with a triangle (Reichert et al. 2017)."""
        triangle = 1 - torch.linspace(-1, 1, self.waves.shape[2]).abs()
        waves = torch.stack([-float(self.contrast is True) * triangle, triangle])[:, None]
        self._store(Solution(torch.ones_like(self.filters[:1]), waves, torch.zeros(0)))
        self.knows_sequences.fill_(False)

    @torch.no_grad()
    def fit(self, data: FitData) -> None:
        self._fit_filters(data)
        self._fit_event_classifier(data)
        self._fit_sequence_classifier(data)

    def forward(self, x: Tensor) -> Tensor:
        if self.correlations.numel():
            return to_logits(self.event_classifier(self._event_features(x)))
        return to_logits(spaces.correlate(self.filters @ x, self.waves[1]).mean(1))

    def score_sequence(self, x: Tensor, onsets: Tensor, codes: Tensor) -> Tensor | None:
        """Score the candidates (symbols,) of one selection; None means: add up the epochs' scores.

        `x` is (epochs, channels, times), `onsets` are seconds, and `codes` is (epochs, symbols).
        """
        if not self.sequences:
            return None
        if not (self._learns and self.correlations.numel()):
            return self._sequence_correlations(x, onsets, codes).mean(1)
        if not self.knows_sequences:
            return None
        return self.sequence_classifier(self._sequence_features(x, onsets, codes))

    def unused_options(self) -> list[str]:
        is_unused = {"centre": self.continuous, "balance": self.contrast is False}
        return [option for option, unused in is_unused.items() if unused]

    def spatial_filters(self) -> Tensor:
        return self.filters

    def components(self, X: Tensor, y: Tensor) -> Components | None:
        """Return the filters, their activation patterns on X and the canonical waves."""
        found = super().components(X, y)
        return found and found._replace(waves=self.waves[1].double())

    @torch.no_grad()
    def selection_quality(self, data: FitData) -> Tensor:
        """Return each selection's mean correlation with its own labels, in ascending order."""
        model = deepcopy(self)
        model._fit_filters(data)
        correlations = [
            model._sequence_correlations(part.X, part.onsets, part.y[:, None] == 1)
            for part in _groups(data)
        ]
        return torch.cat(correlations).mean(1)

    def leave_one_out(self, data: FitData) -> Tensor:
        """Score the candidates (selections, symbols) of each selection by a fit to the others."""
        return self.held_out_scores(data)[0]

    @torch.no_grad()
    def held_out_scores(self, data: FitData) -> tuple[Tensor, Tensor]:
        """Return `leave_one_out`, and each epoch's score by the fit that lacks its selection."""
        if data.codes is None or len(data.groups.unique()) < 2:
            raise StacnnError(
                "Leaving one selection out needs at least two selections with stimulus codes. "
                "For data without symbols, use protocol=kfold."
            )
        model, scores, of_epochs = deepcopy(self), [], data.X.new_zeros(len(data))
        total = cache(lambda contrast: self._moments(data, contrast))
        for part in _groups(data):
            assert part.codes is not None
            others = data.groups != part.groups[0]
            contrast = self._contrasts(data.y[others])
            remaining = total(contrast).without(self._moments(part, contrast))
            model._store(self.design.solve(remaining, contrast))
            if self._learns:
                model._fit_sequence_classifier(data[others])
                model._fit_event_classifier(data[others])
            of_epochs[~others] = model(part.X).diff()[:, 0].to(of_epochs)
            found = model.score_sequence(part.X, part.onsets, part.codes)
            scores.append(of_epochs[~others] @ part.codes.to(part.X) if found is None else found)
        return torch.stack(scores), of_epochs

    def _fit_filters(self, data: FitData) -> None:
        contrast = self._contrasts(data.y)
        self._store(self.design.solve(self._moments(data, contrast), contrast))

    def _contrasts(self, y: Tensor) -> bool:
        """Tell whether non-targets enter the CCA, given the training labels."""
        class_means(y.float(), y)  # refuses a single class
        if self.contrast == "auto":
            return int(y.sum()) > _ODDBALL_SHARE * len(y)
        return bool(self.contrast)

    def _fit_event_classifier(self, data: FitData) -> None:
        if self._learns:
            self.event_classifier.fit(self._event_features(data.X), data.y)

    def _fit_sequence_classifier(self, data: FitData) -> None:
        """Train on one row for each candidate of each selection; the attended one is a target."""
        self.knows_sequences.fill_(False)
        if not (self._learns and self.sequences):
            return
        rows, labels = [], []
        for part in _groups(data):
            if part.codes is not None:
                codes = part.codes[:, part.codes.any(0)]
                attended = (codes == part.y[:, None]).all(0)
                if attended.any() and not attended.all():
                    rows.append(self._sequence_features(part.X, part.onsets, codes))
                    labels.append(attended.long())
        if rows:
            self.sequence_classifier.fit(torch.cat(rows), torch.cat(labels))
            self.knows_sequences.fill_(True)

    def _moments(self, data: FitData, contrast: bool) -> Moments:
        if self.continuous:
            starts = overlapping_starts(data.onsets, data.groups, self.sfreq, data.X.shape[2])
            return continuous_moments(data.X, data.y, starts)
        rows = slice(None) if contrast else data.y == 1
        return concatenated_moments(data.X[rows], data.y[rows])

    def _store(self, solution: Solution) -> None:
        for name, value in solution._asdict().items():
            setattr(self, name, value.to(self.filters).contiguous())

    def _event_features(self, x: Tensor) -> Tensor:
        variates = self.filters @ x
        if self.feature_space == "U":
            return variates.flatten(1)
        correlations = spaces.correlate(variates, self.waves[1])
        return spaces.fisher_z(correlations) if self.fisher_z else correlations

    def _sequence_features(self, x: Tensor, onsets: Tensor, codes: Tensor) -> Tensor:
        if self.feature_space == "U":
            return spaces.average_variates(self.filters @ x, codes)
        return self._sequence_correlations(x, onsets, codes)

    def _sequence_correlations(self, x: Tensor, onsets: Tensor, codes: Tensor) -> Tensor:
        variates = self.filters @ x
        if self.continuous:
            starts = overlapping_starts(onsets, torch.zeros_like(onsets), self.sfreq, x.shape[2])
            r = spaces.continuous_correlations(variates, self.waves, codes, starts)
        else:
            r = spaces.concatenated_correlations(variates, self.waves, codes)
        return (spaces.fisher_z(r) if self.fisher_z else r).to(x.dtype)


def _groups(data: FitData) -> Iterator[FitData]:
    return (data[(data.groups == group).nonzero()[:, 0]] for group in data.groups.unique())
