"""Training one network on one set of epochs."""

import copy
import signal
import threading
from collections.abc import Callable
from typing import Any

import torch
from lightning import Callback
from torch import nn

from stacnn.data.datamodule import EpochDataModule, Progress
from stacnn.data.rebalancing import Sampler
from stacnn.errors import StacnnError
from stacnn.layers.whitening import Whitening
from stacnn.memory import check_memory
from stacnn.models.base import FitData, Network
from stacnn.training.augment import Augment
from stacnn.training.context import FitContext
from stacnn.training.engine import make_trainer, quiet_lightning
from stacnn.training.module import ERPModule
from stacnn.training.recipe import Recipe
from stacnn.training.rounds import RoundKeeper
from stacnn.training.team import Place, assemble

_ACTIVATIONS = 200  # values kept for the backward pass, per input value, in the widest network


def make_data(
    train: FitData,
    validation: FitData | None,
    recipe: Recipe,
    *,
    sfreq: float,
    seed: int,
    share: float = 1.0,
    world_size: int = 1,
) -> EpochDataModule:
    sampler = Sampler(train.y.numpy(), recipe.rebalance, recipe.batch_size, seed, world_size)
    if recipe.passes is None:
        progress = Progress(max(1, round(share * recipe.steps)), recipe.check_every)
    else:
        steps = sampler.steps_per_pass
        progress = Progress(max(1, round(share * recipe.passes * steps)), steps)
    progress.round_steps = min(progress.round_steps, progress.total_steps)
    held = None if validation is None else (validation.X, validation.y)
    augment = Augment(train.X, train.y, recipe, sfreq)
    return EpochDataModule((train.X, train.y), held, sampler, augment, progress, seed)


def descend(
    network: nn.Module,
    train: FitData,
    validation: FitData | None,
    recipe: Recipe,
    context: FitContext,
    *,
    sfreq: float,
    share: float = 1.0,
    look: Callable[[int], None] | None = None,
) -> list[dict[str, float]]:
    """Train for `share` of the recipe's steps, and return a row for each round.

    The network ends on the CPU, in evaluation mode, with its best weights, even after Ctrl-C.
    """
    if not any(parameter.requires_grad for parameter in network.parameters()):
        raise StacnnError(
            f"{type(network).__name__} has no parameters to train. A model that is fitted in one "
            "step must derive from stacnn.models.ClosedForm."
        )
    check_memory(
        4.0 * _ACTIVATIONS * recipe.batch_size * train.X[0].numel(),
        f"A batch of {recipe.batch_size:,} epochs",
        "Lower training.batch_size or data.sfreq.",
    )
    if recipe.whiten is not None:
        for layer in network.modules():
            if isinstance(layer, Whitening):
                layer.fit(train.X, recipe.whiten)
    start: dict[str, Any] = {"step": 0, "finished": False, "history": [], "best": None}
    keeper = RoundKeeper(context, context.load() or start, look)
    try:
        if not keeper.state["finished"]:
            _run(network, train, validation, recipe, keeper, sfreq, share)
    except KeyboardInterrupt:
        if keeper.state["step"]:
            context.save(keeper.state)
        _settle(network, keeper, train)
        raise
    _settle(network, keeper, train)
    return keeper.state["history"]


def _run(
    network: nn.Module,
    train: FitData,
    validation: FitData | None,
    recipe: Recipe,
    keeper: RoundKeeper,
    sfreq: float,
    share: float,
) -> None:
    context, task = keeper.context, (network, train, validation, recipe, sfreq, share)
    with assemble(context.trainer) as team:
        if team.size == 1:
            train_rounds(None, keeper, *task)
            return
        # With no folder and no watcher, a follower writes and prints nothing.
        silent = RoundKeeper(FitContext(context.seed, context.trainer), keeper.state, None)
        with team.sharing((silent, *task)):
            train_rounds(team.place, keeper, *task)


def train_rounds(
    place: Place | None,
    keeper: RoundKeeper,
    network: nn.Module,
    train: FitData,
    validation: FitData | None,
    recipe: Recipe,
    sfreq: float,
    share: float,
) -> None:
    """Do the work of one process, which has a `place` if it is one of several."""
    context, state = keeper.context, keeper.state
    where = {"plugins": [place]} if place else {"strategy": "auto"}
    trainer = make_trainer(context.trainer | where, [keeper, _KeepSigterm()], network)
    size = trainer.world_size
    data = make_data(
        train, validation, recipe, sfreq=sfreq, seed=context.seed, share=share, world_size=size
    )
    module = ERPModule(network.train(), recipe, data.progress, train, data.sampler.class_weights)
    if state["step"]:
        network.load_state_dict(state["weights"])
        # A copy, since the optimiser would go on changing what Ctrl-C saves.
        module.optimizer_state = copy.deepcopy(state["optimizer"])
        data.progress.step = state["step"]
    if not context.trainer.get("fast_dev_run"):
        trainer.fit_loop.max_epochs = data.progress.rounds_left
    if validation is None:
        trainer.limit_val_batches = 0
    try:
        with quiet_lightning():
            trainer.fit(module, datamodule=data)
    except SystemExit as stop:
        # Lightning turns Ctrl-C into a silent exit.
        raise KeyboardInterrupt from stop


class _KeepSigterm(Callback):
    """Lightning's handler exits with status 0, and under DDP waits for the other processes."""

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, *_: Any) -> None:
        if self.handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self.handler)


@torch.no_grad()
def _settle(network: nn.Module, keeper: RoundKeeper, train: FitData) -> None:
    network.cpu().eval()
    if keeper.state["best"] is not None:
        network.load_state_dict(keeper.state["best"])
    if isinstance(network, Network):
        network.refit(train)
