"""Classifiers from features (rows, features) to scores (rows,), each saved as tensors."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stacnn.layers.blda import BLDA
from stacnn.layers.fitted import Fitted
from stacnn.layers.lda import ShrinkageLDA
from stacnn.utils.errors import StacnnError, check_choice


class MaxCorrelation(Fitted):
    """The mean over the components; nothing is learned."""

    def fit(self, features: Tensor, y: Tensor) -> None:
        pass

    def forward(self, features: Tensor) -> Tensor:
        return features.mean(1)


class LinearSVM(Fitted):
    """A linear SVM that weights both classes alike, with Joachims' C = 1 / (mean norm)^2."""

    weight: Tensor
    bias: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("weight", torch.zeros(0))
        self.register_buffer("bias", torch.zeros(()))

    def fit(self, features: Tensor, y: Tensor) -> None:
        from sklearn.svm import SVC

        norm = float(features.norm(dim=1).mean()) or 1.0
        svm = SVC(C=1 / norm**2, kernel="linear", class_weight="balanced")
        svm.fit(_array(features), y.cpu().numpy())
        self.weight = self.weight.new_tensor(svm.coef_[0])
        self.bias = self.bias.new_tensor(svm.intercept_[0])

    def forward(self, features: Tensor) -> Tensor:
        return features @ self.weight + self.bias


class NaiveBayes(Fitted):
    """The log-likelihood ratio of independent Gaussians."""

    means: Tensor
    variances: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("means", torch.zeros(2, 0))
        self.register_buffer("variances", torch.zeros(2, 0))

    def fit(self, features: Tensor, y: Tensor) -> None:
        from sklearn.naive_bayes import GaussianNB

        bayes = GaussianNB().fit(_array(features), y.cpu().numpy())
        # One training selection gives one target row, which has no spread of its own.
        variances = np.where(bayes.class_count_[:, None] > 1, bayes.var_, bayes.var_.max(0))
        self.means = self.means.new_tensor(bayes.theta_)
        self.variances = self.variances.new_tensor(variances).clamp_min(1e-12)

    def forward(self, features: Tensor) -> Tensor:
        distances = (features[:, None] - self.means).square() / self.variances
        surprise = (distances + self.variances.log()).sum(2) / 2
        return surprise[:, 0] - surprise[:, 1]


class ScikitLearn(Fitted):
    """Any scikit-learn classifier. Its training rows are saved, and it is refitted on loading."""

    rows: Tensor
    labels: Tensor

    def __init__(self, name: str, options: Mapping[str, Any]) -> None:
        super().__init__()
        self.estimator = _build_estimator(name, options)
        self.register_buffer("rows", torch.zeros(0, 0))
        self.register_buffer("labels", torch.zeros(0, dtype=torch.long))

    def fit(self, features: Tensor, y: Tensor) -> None:
        self.rows, self.labels = features.to(self.rows).contiguous(), y.clone()
        try:
            self.estimator.fit(_array(self.rows), self.labels.cpu().numpy())
        except (TypeError, ValueError) as error:
            raise StacnnError(
                f"{type(self.estimator).__name__} could not be fitted: {error} "
                "Check model.classifier and model.classifier_options."
            ) from error

    def forward(self, features: Tensor) -> Tensor:
        rows = _array(features)
        if hasattr(self.estimator, "decision_function"):
            return features.new_tensor(self.estimator.decision_function(rows))
        if hasattr(self.estimator, "predict_proba"):
            return features.new_tensor(self.estimator.predict_proba(rows)[:, 1] - 0.5)
        return features.new_tensor(self.estimator.predict(rows) - 0.5)

    def _load_from_state_dict(self, *args: Any) -> None:
        super()._load_from_state_dict(*args)
        if len(self.labels):
            self.fit(self.rows, self.labels)


Classifier = MaxCorrelation | ShrinkageLDA | LinearSVM | NaiveBayes | BLDA | ScikitLearn

_BUILT_IN: dict[str, Callable[[], Classifier]] = {
    "max_correlation": MaxCorrelation,
    "lda": lambda: ShrinkageLDA(0),
    "svm": LinearSVM,
    "naive_bayes": NaiveBayes,
    "blda": lambda: BLDA(0),
}


def build_classifier(name: str, options: Mapping[str, Any]) -> Classifier:
    if str(name).startswith("sklearn."):
        return ScikitLearn(name, options)
    check_choice("model.classifier", name, [*_BUILT_IN, "sklearn.MODULE.CLASS"])
    if options:
        raise StacnnError(
            f"model.classifier_options is for scikit-learn's classifiers, and {name} takes none."
        )
    return _BUILT_IN[name]()


def _build_estimator(name: str, options: Mapping[str, Any]) -> Any:
    from sklearn.base import ClassifierMixin

    # The name may come from a stored decoder, so it must not lead to code of any other kind.
    module, _, class_name = name.rpartition(".")
    try:
        found = getattr(import_module(module), class_name)
    except (ImportError, AttributeError):
        found = None
    if not (isinstance(found, type) and issubclass(found, ClassifierMixin)):
        raise StacnnError(
            f"model.classifier is {name!r}, which is no scikit-learn classifier. "
            "Give one such as sklearn.linear_model.LogisticRegression."
        )
    try:
        estimator = found(**options)
    except TypeError as error:
        raise StacnnError(f"model.classifier_options do not suit {name}: {error}") from error
    if estimator.get_params().get("random_state", 0) is None:
        estimator.set_params(random_state=0)  # refitting must give the same classifier
    if estimator.get_params().get("warm_start"):
        raise StacnnError("model.classifier_options.warm_start would carry one fit into the next.")
    return estimator


def _array(features: Tensor) -> np.ndarray:
    return features.detach().cpu().double().numpy()
