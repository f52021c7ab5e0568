"""Telling a run's loggers its settings, its test result and what its models look at."""

from pathlib import Path
from typing import Any

from stacnn.config.catalog import flatten
from stacnn.config.lightning import target_of
from stacnn.config.output import FLAGS
from stacnn.config.spec import RunSpec
from stacnn.evaluation.result import RunResult
from stacnn.training.context import FitContext

_LOGGED = ("auc", "accuracy", "balanced_accuracy", "f1", "symbol_accuracy", "itr")
_TENSORBOARD = "lightning.pytorch.loggers.TensorBoardLogger"


def log_summary(result: RunResult, spec: RunSpec, context: FitContext) -> None:
    settings = {
        key: value if type(value) in (int, float) else str(value)
        for key, value in flatten(spec.record.values).items()
        if value is not None and key not in ("out", *FLAGS)
    }
    scores = {key: value for key in _LOGGED if (value := result.metrics.get(key)) is not None}
    for key, entry in context.lightning.logger.items():
        if target_of(entry) == _TENSORBOARD:
            _to_tensorboard(
                context.logger_folder(key), result, settings, scores, spec.output.report
            )
            continue
        [logger] = context.loggers(key)
        logger.log_hyperparams(settings | {"simulated": context.simulated})
        logger.log_metrics({f"test/{name}": value for name, value in scores.items()})
        logger.finalize("success")


def _to_tensorboard(
    folder: Path, result: RunResult, settings: dict[str, Any], scores: dict[str, Any], draws: bool
) -> None:
    """With torch's writer, so that a model in closed form need not load Lightning for this."""
    from torch.utils.tensorboard import SummaryWriter
    from torch.utils.tensorboard.summary import hparams

    prefix = "simulated/" * result.metrics["simulated"]
    figures = {f"{prefix}{key}/test": value for key, value in scores.items()}
    if (validated := result.metrics["validation_auc"]) is not None:
        figures[f"{prefix}auc/validation"] = validated
    with SummaryWriter(str(folder)) as writer:
        for found in result.inspections if draws else []:
            from stacnn.reporting.tensorboard import log_inspection

            tag = f"{prefix}{found.epochs if found.epochs == 'test' else 'final'}/{found.name}"
            log_inspection(writer, found, tag.rstrip("/"), 0)
        # add_hparams would open a second run in a subfolder. Without the first summary, which
        # fixes the columns, TensorBoard shows the settings that differ between runs.
        assert writer.file_writer is not None
        for summary in hparams(settings, figures)[1:]:
            writer.file_writer.add_summary(summary)
        for key, value in figures.items():
            writer.add_scalar(key, value)
