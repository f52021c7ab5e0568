"""The metrics that are logged in training."""

from typing import Any

from torch import Tensor
from torchmetrics import Metric, classification


def standard_metrics(n_classes: int) -> dict[str, Metric]:
    """Return them by name. Of two classes they take target probabilities, else all."""
    options: dict[str, Any] = {"validate_args": False}
    if n_classes == 2:
        return {
            "auc": classification.BinaryAUROC(**options),
            "accuracy": classification.BinaryAccuracy(**options),
            "balanced_accuracy": _BalancedAccuracy(**options),
            "f1": classification.BinaryF1Score(**options),
        }
    return {
        "auc": classification.MulticlassAUROC(n_classes, **options),
        "accuracy": classification.MulticlassAccuracy(n_classes, average="micro", **options),
        "balanced_accuracy": classification.MulticlassRecall(n_classes, **options),
        "f1": classification.MulticlassF1Score(n_classes, **options),
    }


class _BalancedAccuracy(classification.BinaryStatScores):
    def compute(self) -> Tensor:
        tp, fp, tn, fn, _ = super().compute()
        return (tp / (tp + fn).clamp(1) + tn / (tn + fp).clamp(1)) / 2
