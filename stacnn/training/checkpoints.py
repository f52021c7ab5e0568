"""The checkpoint from which a fit resumes, and the upgrade of those from before ModelCheckpoint."""

from pathlib import Path
from typing import Any

import lightning
import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from stacnn.common.storage import load_tensors, save_tensors
from stacnn.training.callbacks import History
from stacnn.training.optimizers import one_cycle
from stacnn.training.recipe import Recipe

LAST = "last.ckpt"


def last_checkpoint(folder: Path) -> ModelCheckpoint:
    # Following the step keeps its state apart from that of a user's plain ModelCheckpoint.
    options: dict[str, Any] = {"enable_version_counter": False, "save_on_train_epoch_end": True}
    return ModelCheckpoint(folder, Path(LAST).stem, monitor="step", mode="max", **options)


class RunCheckpointIO(TorchCheckpointIO):
    """Lightning's goes through the system's temporary folder, from where a move is not atomic.

    ModelCheckpoint also forgets its best weights if a run's folder has moved since.
    """

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        save_tensors(checkpoint | {"folder": str(Path(path).parent)}, Path(path))

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        checkpoint = load_tensors(Path(path))
        before, now = checkpoint["folder"], str(Path(path).resolve().parent)

        def moved(value: Any) -> Any:
            if isinstance(value, dict):
                return {moved(key): moved(item) for key, item in value.items()}
            return value.replace(before, now, 1) if isinstance(value, str) else value

        return checkpoint | {"callbacks": moved(checkpoint["callbacks"])}


def upgrade(
    state: dict[str, Any],
    folder: Path,
    trainer: Trainer,
    callbacks: dict[str, Callback],
    recipe: Recipe,
    total_steps: int,
) -> None:
    """Write a network's checkpoint of the first release, `state`, as Lightning's."""
    step, history, optimizer = state["step"], state["history"], state["optimizer"]
    loop = trainer.fit_loop.state_dict()
    for counts in loop["epoch_progress"].values():
        counts.update(dict.fromkeys(counts, len(history)))
    steps = loop["epoch_loop.automatic_optimization.optim_progress"]["optimizer"]["step"]
    steps["total"].update(ready=step, completed=step)
    loop["epoch_loop.state_dict"] = dict.fromkeys(loop["epoch_loop.state_dict"], step)
    cyclic = recipe.schedule == "one_cycle"
    optimizer["param_groups"][0]["lr"] = recipe.lr * (one_cycle(step, total_steps) if cyclic else 1)

    def write(weights: dict[str, Any], name: str, **others: Any) -> None:
        named = {f"network.{key}": value for key, value in weights.items()}
        RunCheckpointIO().save_checkpoint({"state_dict": named, **others}, folder / name)

    states: dict[str, Any] = {History().state_key: {"rows": history}}
    best, stopping = callbacks.get("model_checkpoint"), callbacks.get("early_stopping")
    if isinstance(best, ModelCheckpoint) and recipe.monitor:
        scores = [row[f"val_{recipe.monitor}"] for row in history]
        top = min(scores) if best.mode == "min" else max(scores)
        score, path = torch.tensor(top), str(folder / "best.ckpt")
        write(state["best"], "best.ckpt")
        states[best.state_key] = best.state_dict() | {
            "best_k_models": {path: score},
            **dict.fromkeys(("best_model_score", "kth_value"), score),
            **dict.fromkeys(("best_model_path", "kth_best_model_path"), path),
        }
        if isinstance(stopping, EarlyStopping):
            waited = {"wait_count": len(scores) - 1 - scores.index(top), "best_score": score}
            states[stopping.state_key] = stopping.state_dict() | waited
    write(
        state["weights"],
        LAST,
        loops={"fit_loop": loop},
        optimizer_states=[optimizer],
        lr_schedulers=[{"last_epoch": step, "lr_lambdas": [None]}] * cyclic,
        callbacks=states,
        stopped=state["finished"],
        **{"pytorch-lightning_version": lightning.__version__},
    )
