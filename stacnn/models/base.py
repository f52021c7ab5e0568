"""What the rest of the package may ask of a model."""

from dataclasses import replace
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import torch
from torch import Tensor, nn

from stacnn.data.fitdata import FitData
from stacnn.layers.fitted import Fitted
from stacnn.layers.lda import class_means, contrasts
from stacnn.layers.scores import to_logits, to_scores


class Components(NamedTuple):
    filters: Tensor  # (components, channels)
    patterns: Tensor  # (components, channels)
    waves: Tensor  # (components, times)


class Model(nn.Module):
    """Maps epochs (batch, channels, times) to logits (batch, classes). Of two, 1 is the target.

    A constructor takes `n_channels` and `n_times`, and is also given `sfreq`, `tmin`, `ch_names`
    and `n_classes` if it names them. A closed-form model without `n_classes` tells each class from
    the rest. Whatever is learned lives in the state dict.
    """

    two_classes_only = ""  # the reason, where more classes make no sense
    fewest_times = 1  # the samples in the shortest window that it can use
    given_arguments: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # Kept so that a checkpoint or a decoder can build the same model again.
        model = super().__new__(cls)
        model.__dict__["given_arguments"] = args, kwargs
        return model

    def unused_options(self) -> list[str]:
        """Return the options that its other options leave without effect, for a run to name."""
        return []

    def spatial_filters(self) -> Tensor | None:
        """Return the learned channel weights (components, channels), if there are any."""
        return None

    @torch.no_grad()
    def components(self, X: Tensor, y: Tensor) -> Components | None:
        """Return the filters, their activation patterns and their difference waves on X."""
        filters = self.spatial_filters()
        if filters is None:
            return None
        filters = filters.detach().double()
        covariance = torch.cov(X.transpose(0, 1).flatten(1)).double().reshape(X.shape[1], -1)
        mixed = filters @ covariance
        patterns = torch.linalg.pinv(mixed @ filters.T, hermitian=True) @ mixed
        waves = filters @ contrasts(class_means(X, y, int(y.max()) + 1))[0].double()
        if waves.ndim == 3:  # each component shows the class that stands out most in it
            waves = waves[waves.norm(dim=2).argmax(0), torch.arange(len(filters))]
        return Components(filters, patterns, waves)


class ClosedForm(Model, Fitted):
    """A model fitted in one step, which keeps what it learns in buffers."""

    def fit(self, data: FitData) -> None:
        """Learn from `data`, forgetting any earlier fit."""
        raise NotImplementedError


class Network(Model):
    """A model trained by gradient descent.

    A subclass sets `n_features` and gives `features` and `classify`. Training calls `prepare`, then
    `loss` and `constrain` at every step, and `refit` before each validation and at the end.
    """

    n_features: int
    pretrained = False  # set for fine-tuning, so that `prepare` can spare what was learned before
    # Whether `loss` takes a teacher's probabilities (batch, classes) as labels. If not, it is given
    # classes that are drawn from them. A subclass with a `loss` of its own has to say so anew.
    takes_probabilities = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "loss" in vars(cls) and "takes_probabilities" not in vars(cls):
            cls.takes_probabilities = False

    @property
    def has_own_loss(self) -> bool:
        """Whether `loss` is anything but the cross-entropy."""
        return type(self).loss is not Network.loss

    def features(self, x: Tensor) -> Tensor:
        """Return what the classifier sees, (batch, n_features)."""
        raise NotImplementedError

    def classify(self, features: Tensor) -> Tensor:
        """Turn features (batch, n_features) into logits (batch, classes)."""
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        return self.classify(self.features(x))

    def prepare(self, data: FitData) -> None:
        """Learn in closed form what training needs, from the epochs that are to be trained on.

        Called before the first step, and again before training goes on with more epochs; on
        resuming, before the checkpoint is loaded. The paper's recipe leaves it out.
        """

    def loss(self, x: Tensor, y: Tensor, class_weights: Tensor | None = None) -> Tensor:
        """Return the loss of `x` (batch, channels, times), given labels `y` (batch,) from 0.

        With a teacher, `y` is probabilities (batch, classes) if `takes_probabilities` is true.
        `class_weights` (classes,) weighs the classes. The default is the cross-entropy.
        """
        return nn.functional.cross_entropy(self(x), y, weight=class_weights)

    def features_and_loss(
        self, x: Tensor, y: Tensor, class_weights: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return the features and the loss of `classify`, to which a head adds its own.

        `x`, `y` and `class_weights` are as in `loss`.
        """
        features = self.features(x)
        return features, nn.functional.cross_entropy(self.classify(features), y, class_weights)

    def constrain(self) -> None:
        """Project the weights onto their limits. Called after every optimiser step."""

    def refit(self, data: FitData) -> None:
        """Fit closed-form parts. Called in evaluation mode before validating and at the end."""


class Ensemble(Model):
    """A blend of closed-form members, each of which is fitted on the same folds."""

    def members(self) -> list[ClosedForm]:
        raise NotImplementedError

    def view(self, index: int, x: Tensor) -> Tensor:
        """Return epochs as member `index` takes them. Nothing here may be learned."""
        return x

    def combine(self, held_out: Tensor, y: Tensor) -> None:
        """Learn the blend from the members' held-out scores, stacked along a last axis."""
        raise NotImplementedError

    def blend(self, scores: Tensor) -> Tensor:
        """Turn the members' scores, stacked along a last axis, into the blend's."""
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        logits = [member(self.view(i, x)) for i, member in enumerate(self.members())]
        return to_logits(self.blend(torch.stack([*map(to_scores, logits)], dim=-1)))


@torch.no_grad()
def fit_at_once(model: nn.Module, data: FitData) -> None:
    """Fit a closed-form model, or an ensemble's members, with no folds and so no calibration."""
    if isinstance(model, Ensemble):
        for index, member in enumerate(model.members()):
            fit_at_once(member, replace(data, X=model.view(index, data.X)))
    else:
        assert isinstance(model, ClosedForm)
        model.fit(data)
    model.eval()


@runtime_checkable
class Attends(Protocol):
    def attention(self, x: Tensor) -> dict[str, Tensor]:
        """Return `temporal` (batch, maps, times) and `spatial` (batch, maps, channels) weights.

        A key is absent where that attention is switched off.
        """


@runtime_checkable
class ScoresSequences(Protocol):
    def score_sequence(self, x: Tensor, onsets: Tensor, codes: Tensor) -> Tensor | None:
        """Score each candidate symbol (symbols,) from all the epochs of one selection.

        `codes` is (epochs, symbols). None means: add up the single-epoch scores instead.
        """
