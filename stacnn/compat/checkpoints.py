"""The checkpoints of networks from before runs used Lightning's ModelCheckpoint."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint

from stacnn.config.recipe import Recipe


def upgrade_checkpoint(
    state: dict[str, Any],
    last: Path,
    trainer: Trainer,
    callbacks: dict[str, Callback],
    recipe: Recipe,
    schedule: Callable[[int], float],
) -> None:
    """Write a network's checkpoint of the first release, `state`, to `last` as Lightning's.

    `callbacks` holds the fit's "history" too, and `schedule` gives a step's share of the rate.
    """
    folder = last.parent
    step, history, optimizer = state["step"], state["history"], state["optimizer"]
    loop = trainer.fit_loop.state_dict()
    for counts in loop["epoch_progress"].values():
        counts.update(dict.fromkeys(counts, len(history)))
    steps = loop["epoch_loop.automatic_optimization.optim_progress"]["optimizer"]["step"]
    steps["total"].update(ready=step, completed=step)
    loop["epoch_loop.state_dict"] = dict.fromkeys(loop["epoch_loop.state_dict"], step)
    cyclic = recipe.schedule == "one_cycle"
    optimizer["param_groups"][0]["lr"] = recipe.lr * (schedule(step) if cyclic else 1)

    def write(weights: dict[str, Any], name: str, **others: Any) -> None:
        named = {f"network.{key}": value for key, value in weights.items()}
        trainer.strategy.checkpoint_io.save_checkpoint(
            {"state_dict": named, **others}, folder / name
        )

    states: dict[str, Any] = {callbacks["history"].state_key: {"rows": history}}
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
        last.name,
        loops={"fit_loop": loop},
        optimizer_states=[optimizer],
        lr_schedulers=[{"last_epoch": step, "lr_lambdas": [None]}] if cyclic else [],
        callbacks=states,
        stopped=state["finished"],
        **{"pytorch-lightning_version": lightning.__version__},
    )
