"""Telling a run's loggers its settings, its test result and what its models look at."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

from stacnn.evaluation.result import RunResult
from stacnn.run.folder import FLAGS
from stacnn.run.spec import RunSpec
from stacnn.training.context import FitContext
from stacnn.utils.building import target_of
from stacnn.utils.options import settings_of

_LOGGED = ("auc", "symbol_accuracy", "itr", "balanced_accuracy", "accuracy", "f1")
_TENSORBOARD = "lightning.pytorch.loggers.TensorBoardLogger"
# The HParams tab sorts its columns by name, capitals first.
_LEADING = {"model.name": "Model", "data.name": "Data", "protocol.name": "Protocol", "seed": "Seed"}
# Keys that cannot change a result, that repeat another, or that only give defaults to others.
_NO_COLUMN = re.compile(
    r"(logger|callbacks\.attention|model\.training|model\.preprocessing)\..*"
    r"|(model|data|trainer|callbacks\..*)\._target_|data\.cache|protocol\.scheme|trainer\.enable_progress_bar"
)


def log_summary(result: RunResult, spec: RunSpec, context: FitContext) -> None:
    searched = (result.metrics.get("search") or {}).get("keys", [])
    settings = {
        key: value if type(value) in (int, float) else str(value)
        for key, value in settings_of(spec.record.values).items()
        if value is not None and key not in ("out", *FLAGS)
    } | dict.fromkeys(searched, "searched")
    scores = {key: value for key in _LOGGED if (value := result.metrics.get(key)) is not None}
    for key, entry in context.lightning.logger.items():
        if target_of(entry) == _TENSORBOARD:
            _to_tensorboard(context.logger_folder(key), result, settings, spec.output.report)
            continue
        [logger] = context.loggers(key)
        logger.log_hyperparams(settings | {"simulated": context.simulated})
        logger.log_metrics({f"test/{name}": value for name, value in scores.items()})
        logger.finalize("success")


def _to_tensorboard(folder: Path, result: RunResult, settings: dict[str, Any], draws: bool) -> None:
    """With torch's writer, so that a model in closed form need not load Lightning for this."""
    from torch.utils.tensorboard import SummaryWriter
    from torch.utils.tensorboard.summary import hparams

    mark, step = "simulated_" if result.metrics["simulated"] else "", _last_step(result)
    values = {"val_auc": result.metrics["validation_auc"]}
    values |= {f"test_{key}": result.metrics.get(key) for key in _LOGGED}
    # Among the charts, which are sorted by number, 10 follows the curves. Among HParams' metrics,
    # which are sorted by character, it comes first.
    scores = {
        f"10_{mark}results/{place}_{name}": value
        for place, (name, value) in enumerate(values.items(), 1)
        if value is not None
    }
    columns = {
        _LEADING.get(key, key.removesuffix("._target_")): value
        for key, value in settings.items()
        if not _NO_COLUMN.fullmatch(key)
    }
    if values["val_auc"] is not None:
        # The metrics follow five settings, and so begin beyond the edge of a small screen.
        columns[f"AUC on {mark.replace('_', ' ')}val"] = values["val_auc"]
    with SummaryWriter(str(folder)) as writer:
        for found in result.inspections if draws else []:
            from stacnn.reporting.tensorboard import add_png, final_images  # loads matplotlib

            for name, image in final_images(result, found).items():
                tag = "/".join(filter(None, [f"3_{mark}figures", found.name, name]))
                add_png(writer, tag, image, step)
        # add_hparams would open a second run in a subfolder. Without the first summary, which
        # fixes the columns, TensorBoard shows the settings that differ between runs.
        assert writer.file_writer is not None
        for summary in hparams(columns, scores)[1:]:
            writer.file_writer.add_summary(summary)
        for tag, value in scores.items():
            writer.add_scalar(tag, value, step)


def _last_step(result: RunResult) -> int:
    """Return the steps that the longest trained network took, its refit included."""
    steps: Counter[str] = Counter()
    for name, history in result.histories.items():
        steps[name.rpartition("/")[0]] += int(history["step"].max())
    return max(steps.values(), default=0)
