"""The one LightningModule, into which any network is passed."""

import copy
import math
from typing import Any

import torch
from lightning import Callback, LightningModule
from torch import Tensor, nn
from torch.nn.functional import cross_entropy
from torch.optim.lr_scheduler import ReduceLROnPlateau
from torchmetrics import Metric, MetricCollection, classification

from stacnn.data.datamodule import Batch, ERPDataModule
from stacnn.layers.bridge import Bridge
from stacnn.layers.scores import to_scores
from stacnn.layers.whitening import Whitening
from stacnn.models.base import ClosedForm, Ensemble, FitData, Network
from stacnn.models.build import as_logits, describe, rebuild, with_logits
from stacnn.models.description import TrainsNetwork
from stacnn.models.refitted import can_be_fitted
from stacnn.models.sta_cnn import STACNN
from stacnn.models.teacher import Teacher
from stacnn.models.whitened import Whitened
from stacnn.training.curves import FirstCharts
from stacnn.training.objective import Objective, as_function, check_takes_loss
from stacnn.training.optimizers import as_config, make_optimizer, make_scheduler
from stacnn.utils.errors import StacnnError, check_range

_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d)
_RESCORED = 512  # epochs, for the training metrics of a network whose loss gives no logits


class ERPModule(TrainsNetwork, LightningModule):
    """Trains a network on batches ``(x, y)``, and logs its loss and metrics.

    It logs ``loss``, ``auc``, ``accuracy``, ``balanced_accuracy`` and ``f1`` under ``train/``,
    ``val/`` and ``test/``. The validation and test losses weigh both classes alike, unless the
    data has ``rebalance="none"``. The training metrics are of the batches as they were trained on.
    ``trainer.predict`` gives scores (batch,), the target's logit less the non-target's. For more
    than two classes it gives centred logits (batch, classes), and AUC and F1 are class means.

    Parameters
    ----------
    network : torch.nn.Module
        From epochs (batch, channels, times) to logits (batch, classes). Of two, class 1 is the
        target, and one logit will do.
        ``load_from_checkpoint`` needs ``network=`` only for a class from outside stacnn.
    lr, weight_decay : float | None
        None leaves the optimizer's own.
    optimizer : str | type | callable | dict
        A name in ``torch.optim``, a class, a function of the parameters such as
        ``partial(SGD, momentum=0.9)``, or a config with a ``_target_``.
    scheduler : str | type | callable | dict | None
        ``"one_cycle"``, or the like from ``torch.optim.lr_scheduler``. ``T_max``,
        ``total_steps`` and ``max_lr`` are filled in. ``ReduceLROnPlateau`` follows ``val/loss``.
    interval : {"step", "epoch"} | None
        When the scheduler steps. None is every step for the cyclic ones, else every epoch.
    whiten : float | None
        Fit the whitening of STA-CNN and EEGNet to the training epochs, with this shrinkage from
        0 to 1. None leaves the channels as they are.
    teacher : float | None
        The share of each label, from 0 to 1, that is the probability which `Auto`, fitted to the
        training epochs, gives the augmented epoch. None is 0, or the network's own ``teacher``.
    loss : callable | type | dict | None
        Called as ``torch.nn.CrossEntropyLoss`` is, with logits and classes, in its place.
    augment : callable | type | dict | None
        Takes a training batch ``x`` and returns another, or takes ``x, y`` and returns both.
    sfreq : float | None
        The epochs' rate in Hz, which the teacher needs if there is no `ERPDataModule` to tell it.
    metrics : dict of torchmetrics.Metric | None
        Further metrics by name, which are given target probabilities, or those of all classes if
        there are more than two, and labels.
    """

    def __init__(
        self,
        network: nn.Module | dict[str, Any] | None = None,
        lr: float | None = None,
        *,
        weight_decay: float | None = None,
        optimizer: Any = "adamw",
        scheduler: Any = None,
        interval: str | None = None,
        whiten: float | None = 0.05,
        teacher: float | None = None,
        loss: Any = None,
        augment: Any = None,
        sfreq: float | None = None,
        metrics: dict[str, Metric] | None = None,
    ) -> None:
        super().__init__()
        self.network = _trainable(rebuild(network) if isinstance(network, dict) else network)
        for name, value in {"lr": lr, "sfreq": sfreq}.items():
            if value is not None:
                check_range(name, value, 0, exclusive=True)
        for name, value in {"whiten": whiten, "teacher": teacher}.items():
            if value is not None:
                check_range(name, value, 0, 1)
        check_takes_loss(self.network, loss)
        if interval is not None and scheduler is None:
            raise StacnnError("interval says when a scheduler steps, and there is no scheduler.")
        self._optimizer, self._scheduler = optimizer, scheduler
        self._given = {"loss": loss, "augment": augment}
        stored = {"optimizer": optimizer, "scheduler": scheduler} | self._given
        stored = {key: as_config(value) for key, value in stored.items()}
        self.save_hyperparameters(
            {"network": describe(self.network), "lr": lr, "weight_decay": weight_decay}
            | {key: value for key, value in stored.items() if _is_plain(value)}
            | {"interval": interval, "whiten": whiten, "teacher": teacher, "sfreq": sfreq}
        )
        self._further_metrics = metrics or {}
        self._set_metrics(2)  # until the logits show more
        self._n_classes: int | None = None  # if the data says
        self.max_steps = float("inf")  # where a callback ends training before the Trainer would
        self.prepares = True  # whether a teacher, and the network's guides, are fitted first
        self.frozen: list[nn.Module] = []  # layers whose statistics stay as they are
        self._objective = Objective()
        self._train_data: FitData | None = None
        self._trained: list[Batch] = []  # this epoch's logits and classes
        self._to_rescore: list[Batch] = []
        self._scored: list[Batch] = []
        self._refitted_at = -1

    def forward(self, x: Tensor) -> Tensor:
        """Return logits (batch, classes) for epochs (batch, channels, times)."""
        return as_logits(self.network(x), len(x), self._n_classes)

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        x, y = batch
        for layer in self.frozen:
            if isinstance(layer, _NORMS):
                layer.eval()
        loss, scored = self._objective(self.network, self, x, y)
        self.log("train/loss", loss, on_step=False, on_epoch=True, prog_bar=True, sync_dist=True)
        if scored is not None:
            self._trained.append(scored)
        elif self._is_rescored(batch_idx, len(y)):
            self._to_rescore.append((x, y))
        return loss

    def _is_rescored(self, batch_idx: int, batch_size: int) -> bool:
        """Pick batches evenly over the epoch, since scoring them all again would be slow."""
        batches = self._trainer.num_training_batches if self._trainer else math.inf
        stride = math.ceil(batches * batch_size / _RESCORED) if math.isfinite(batches) else 1
        return batch_idx % max(1, stride) == 0 and len(self._to_rescore) * batch_size < _RESCORED

    def validation_step(self, batch: Batch, batch_idx: int = 0) -> None:
        self._scored.append((self(batch[0]).float(), batch[1]))

    def test_step(self, batch: Batch, batch_idx: int = 0) -> None:
        self.validation_step(batch)

    def predict_step(self, batch: Batch | Tensor, batch_idx: int = 0) -> Tensor:
        logits = self(batch if isinstance(batch, Tensor) else batch[0]).float()
        return to_scores(logits)

    def configure_callbacks(self) -> list[Callback]:
        attached = self.trainer.callbacks  # type: ignore[attr-defined]
        return [] if any(isinstance(one, FirstCharts) for one in attached) else [FirstCharts()]

    def configure_optimizers(self) -> Any:
        options, trainer = self.hparams, self.trainer
        # Lightning cannot clip the scaled gradients of a fused optimizer.
        fused = not (trainer.gradient_clip_val and "mixed" in trainer.precision)
        optimizer = make_optimizer(
            self.network, self._optimizer, options["lr"], options["weight_decay"], fused
        )
        if self._scheduler in (None, "constant"):
            return optimizer
        total = min(trainer.estimated_stepping_batches, self.max_steps)
        total = float("inf") if total < 0 else total
        per_epoch = trainer.num_training_batches / trainer.accumulate_grad_batches
        config = make_scheduler(optimizer, self._scheduler, options["interval"], total, per_epoch)
        if config and isinstance(config["scheduler"], ReduceLROnPlateau):
            # Lightning would step it on a fixed beat, also where no validation has taken place.
            config |= {"reduce_on_plateau": False, "interval": "epoch"}
        return {"optimizer": optimizer, "lr_scheduler": config}

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not isinstance(scheduler, ReduceLROnPlateau):
            super().lr_scheduler_step(scheduler, metric)

    def _step_on_plateau(self, loss: Tensor) -> None:
        if isinstance(scheduler := self.lr_schedulers(), ReduceLROnPlateau):
            scheduler.step(float(self.trainer.strategy.reduce(loss)))

    def optimizer_step(
        self, epoch: int, batch_idx: int, optimizer: Any, optimizer_closure: Any = None
    ) -> None:
        optimizer.step(closure=optimizer_closure)
        if isinstance(self.network, Network):
            self.network.constrain()

    def setup(self, stage: str) -> None:
        if self.trainer.strategy.root_device.type == "mps" and needs_float64(self.network):
            raise StacnnError(
                f"{type(self.network).__name__} computes in float64, which Apple's MPS lacks. "
                'Use accelerator="cpu" (trainer.accelerator=cpu).'
            )
        if data := self._data():
            self._n_classes = data.n_classes
            if data.n_classes > 2:  # a network's own loss would fail before `forward` could say why
                with_logits(
                    copy.deepcopy(self.network).cpu().float(),
                    data.n_channels,
                    data.n_times,
                    data.n_classes,
                )
        if stage == "fit" and (data := self._data()):
            check_takes_loss(self.network, self._given["loss"], data.rebalance == "weighted")
            signal = {"sfreq": data.sfreq, "ch_names": data.ch_names}
            self._set_objective(sample := data._sample(), signal, data.class_weights)
            self._prepare_network(sample)  # a checkpoint is restored after this

    def on_train_start(self) -> None:
        self.train()  # Lightning leaves a network that has scored before in evaluation mode
        if self._data() is None:
            self._learn_from_loader()
        self._objective.move_to(self.device)

    def on_validation_epoch_start(self) -> None:
        if self.trainer.state.fn == "fit":
            self._refit()

    def on_train_epoch_end(self) -> None:
        # A progress bar averages the loss in the first process alone, which waits for the others.
        logged = self.trainer.callback_metrics
        if not self._validates():
            self._step_on_plateau(logged["train/loss"])
        self.network.eval()
        self._refit()
        with torch.no_grad():
            scored = self._trained + [(self(x).float(), y) for x, y in self._to_rescore]
        self.network.train()
        self._trained, self._to_rescore = [], []
        if scored:
            self._log_metrics("train", *(torch.cat(part) for part in zip(*scored, strict=True)))

    def on_validation_epoch_end(self) -> None:
        self._log_scored("val")

    def on_test_epoch_end(self) -> None:
        self._log_scored("test")

    def _log_scored(self, part: str) -> None:
        logits, y = (torch.cat(values) for values in zip(*self._scored, strict=True))
        self._scored.clear()
        # The loss weighs the classes as training does, though no epoch is repeated.
        plain = (data := self._data()) is not None and data.rebalance == "none"
        weights = None if plain else 1 / y.bincount(minlength=logits.shape[1]).clamp(1)
        loss = cross_entropy(logits, y, weight=weights)
        self.log(f"{part}/loss", loss, prog_bar=True, sync_dist=True)
        self._log_metrics(part, logits, y)
        if self.trainer.state.fn == "fit" and not self.trainer.sanity_checking:
            self._step_on_plateau(loss)

    def _log_metrics(self, part: str, logits: Tensor, y: Tensor) -> None:
        probabilities, n_classes = logits.softmax(1), logits.shape[1]
        if n_classes != self._metrics_are_for:
            self._set_metrics(n_classes)
        self.metrics.update(probabilities[:, 1] if n_classes == 2 else probabilities, y)
        for name, value in self.metrics.compute().items():
            shown = (part, name) == ("val", "auc")
            self.log(f"{part}/{name}", value, prog_bar=shown, sync_dist=True)
        self.metrics.reset()

    def _set_metrics(self, n_classes: int) -> None:
        metrics = _standard_metrics(n_classes) | self._further_metrics
        self.metrics = MetricCollection({**metrics}, compute_groups=False).to(self.device)
        self._metrics_are_for = n_classes

    def _data(self) -> ERPDataModule | None:
        data = getattr(self.trainer, "datamodule", None)
        return data if isinstance(data, ERPDataModule) else None

    def _validates(self) -> bool:
        data = self._data()
        return self.trainer.enable_validation and (data is None or len(data.parts.val) > 0)

    def _learn_from_loader(self) -> None:
        """Do for a plain DataLoader what `setup` does for an `ERPDataModule`."""
        train, sfreq = None, self.hparams["sfreq"] or getattr(self.network, "sfreq", None)
        if isinstance(self.network, Network) or self._teacher_share():
            x, y = (torch.cat(part) for part in zip(*self.trainer.train_dataloader, strict=True))  # type: ignore[misc]
            rows = torch.arange(len(y))
            train = FitData(x, y, rows.double(), rows)
        self._set_objective(train, {"sfreq": sfreq} if sfreq else {})
        if train is not None and not self.global_step:
            self._prepare_network(train)

    def _set_objective(
        self, train: FitData | None, signal: dict[str, Any], class_weights: Tensor | None = None
    ) -> None:
        self._train_data, self._refitted_at = train, -1
        if train is not None:
            signal = signal | {"n_channels": train.X.shape[1], "n_times": train.X.shape[2]}
        own = {key: as_function(one, f"training.{key}", signal) for key, one in self._given.items()}
        share, teacher = self._teacher_share(), None
        if share and train is not None and can_be_fitted(train.y):
            if "sfreq" not in signal:
                raise StacnnError("The teacher needs the epochs' rate. Give ERPModule an sfreq=.")
            teacher = Teacher(train, signal["sfreq"])
        self._objective = Objective(own["loss"], own["augment"], teacher, share, class_weights)

    def _teacher_share(self) -> float:
        """Return the teacher's share of a label, taking it over from a network that has one."""
        share = self.hparams["teacher"]
        for part in self.network.modules():
            if isinstance(part, STACNN):
                own = part.hand_over_teacher()
                share = own if share is None else share
        return (share or 0.0) if self.prepares else 0.0

    def _prepare_network(self, train: FitData) -> None:
        """Fit the parts of the network that precede gradient descent."""
        for layer in self.network.modules() if self.hparams["whiten"] is not None else ():
            if isinstance(layer, Whitening) and layer not in self.frozen:
                layer.fit(train.X, self.hparams["whiten"])
            if isinstance(layer, Bridge):
                break  # the network behind it gets whitened epochs
        if self.prepares and isinstance(self.network, Network):
            self.network.prepare(train)

    @torch.no_grad()
    def _refit(self) -> None:
        if isinstance(self.network, Network) and self._train_data is not None:
            if self._refitted_at != self.global_step:
                self.network.refit(self._train_data)
            self._refitted_at = self.global_step


def needs_float64(network: nn.Module) -> bool:
    """Tell whether it has parts in closed form, such as CCA, LDA and BLDA."""
    while isinstance(network, Whitened):
        network = network.network
    return isinstance(network, Network) and type(network).refit is not Network.refit


def _standard_metrics(n_classes: int) -> dict[str, Metric]:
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


def _trainable(network: Any) -> nn.Module:
    if not isinstance(network, nn.Module):
        raise StacnnError(
            "ERPModule needs a torch.nn.Module. For the checkpoint of a network from outside "
            "stacnn, use ERPModule.load_from_checkpoint(path, network=YourNetwork(...))."
        )
    name = type(network).__name__
    if isinstance(network, (ClosedForm, Ensemble)):
        raise StacnnError(f"{name} is fitted in one step, with no Trainer. Use ERPClassifier.")
    if not any(parameter.requires_grad for parameter in network.parameters()):
        raise StacnnError(
            f"{name} has no parameters to train. A model that is fitted in one step must derive "
            "from stacnn.models.ClosedForm."
        )
    return network


def _is_plain(value: Any) -> bool:
    if isinstance(value, (dict, list)):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return value is None or isinstance(value, (str, int, float))
