"""The one LightningModule, into which any network is passed."""

import itertools
import math
import warnings
from dataclasses import replace
from typing import Any, Self

import torch
from lightning import Callback, LightningModule
from torch import Tensor, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau
from torchmetrics import Metric, MetricCollection

from stacnn.data.datamodule import ERPDataModule
from stacnn.data.fitdata import FitData
from stacnn.data.loaders import Batch
from stacnn.layers.bridge import Bridge
from stacnn.layers.scores import as_logits, to_scores
from stacnn.layers.whitening import Whitening
from stacnn.models.base import ClosedForm, Ensemble, Network
from stacnn.models.build import check_logits
from stacnn.models.description import config_name, describe, rebuild
from stacnn.models.refitted import can_be_fitted
from stacnn.models.whitened import Whitened, copy_for_scoring, remember_whitening
from stacnn.training import arguments
from stacnn.training.curves import FirstCharts
from stacnn.training.freezing import frozen_layers
from stacnn.training.metrics import standard_metrics
from stacnn.training.objective import Objective, as_function, check_takes_loss, held_out_loss
from stacnn.training.optimizers import make_optimizer, make_scheduler
from stacnn.training.teacher import Teacher
from stacnn.utils import migrations
from stacnn.utils.errors import StacnnError, check_range
from stacnn.utils.options import as_list, check_flag

_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d)
_RESCORED = 512  # epochs, for the training metrics of a network whose loss gives no logits
_SAMPLED_BATCHES = 1000  # of a plain DataLoader, to fit the whitening and the teacher to
_CALLABLES = ("optimizer", "scheduler", "loss", "augment")


class ERPModule(LightningModule):
    """Trains a network on batches ``(x, y)``, and logs its loss and metrics.

    It whitens the channels of each batch, and gives the network the result. So score epochs by
    calling the module, and not its `network`. `from_recipe` sets it up as the command does.

    It logs ``loss``, ``auc``, ``accuracy``, ``balanced_accuracy`` and ``f1`` under ``train/``,
    ``val/`` and ``test/``. The validation and test losses weigh all classes alike, unless the
    data has ``rebalance="none"``. The training metrics are of the batches as they were trained on.
    ``trainer.predict`` gives scores (batch,), the target's logit less the non-target's. For more
    than two classes it gives centred logits (batch, classes), and AUC and F1 are class means.

    Parameters
    ----------
    network : torch.nn.Module
        From epochs (batch, channels, times) to logits (batch, classes). Of two, class 1 is the
        target, and one logit will do.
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
        Fit the whitening to the training epochs, with this shrinkage from 0 to 1. None leaves the
        channels as they are.
    teacher : float | None
        The share of each label, from 0 to 1, that is the probability which `Auto`, fitted to the
        training epochs, gives the augmented epoch. None is 0.
    loss : callable | type | dict | None
        Called as ``torch.nn.CrossEntropyLoss`` is, with logits and classes, in its place. It also
        gives ``val/loss`` and ``test/loss``.
    augment : callable | type | dict | None
        Takes a training batch ``x`` and returns another, or takes ``x, y`` and returns both.
    prepare : bool
        Call the ``prepare`` of a `Network` before the first step.
    freeze : str | list of str | None
        Names or patterns of layers that training leaves as they are.
    sfreq : float | None
        The epochs' rate in Hz, which the teacher needs if there is no `ERPDataModule` to tell it.
    metrics : dict of torchmetrics.Metric | None
        Further metrics by name, which are given target probabilities, or those of all classes if
        there are more than two, and labels.

    Attributes
    ----------
    whitening : torch.nn.Module
        Turns a batch into what the network takes, as in
        ``module.network.attention(module.whitening(x))``.
    network : torch.nn.Module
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
        prepare: bool = True,
        freeze: Any = None,
        sfreq: float | None = None,
        metrics: dict[str, Metric] | None = None,
    ) -> None:
        super().__init__()
        whitening = Whitening()
        if isinstance(network, Whitened):
            whitening, network = network.whitening, network.network
        self.whitening = whitening
        self.network = _trainable(rebuild(network) if isinstance(network, dict) else network)
        for name, value in {"lr": lr, "sfreq": sfreq}.items():
            if value is not None:
                check_range(name, value, 0, exclusive=True)
        for name, value in {"whiten": whiten, "teacher": teacher}.items():
            if value is not None:
                check_range(name, value, 0, 1)
        check_flag("prepare", prepare)
        check_takes_loss(self.network, loss)
        if interval is not None and scheduler is None:
            raise StacnnError("interval says when a scheduler steps, and there is no scheduler.")

        self._given = dict(zip(_CALLABLES, (optimizer, scheduler, loss, augment), strict=True))
        self._further_metrics = {} if arguments.name_if_missing(metrics) else metrics or {}
        names = ", ".join(self._further_metrics)
        self.save_hyperparameters(
            {"network": describe(self.network), "lr": lr, "weight_decay": weight_decay}
            | {key: arguments.to_stored(value) for key, value in self._given.items()}
            | {"interval": interval, "whiten": whiten, "teacher": teacher, "prepare": prepare}
            | {"freeze": as_list(freeze) or None, "sfreq": sfreq}
            | {"metrics": arguments.missing(names) if names else None}
        )
        self._set_metrics(2)  # until the logits show more
        self.total_steps = math.inf  # for the schedule, where a callback ends training early
        self._batches: dict[str, Any] = {}  # how a recipe wants them drawn
        self._batches_before: dict[str, Any] = {}
        self._n_classes: int | None = None  # if the data says
        self._frozen: list[nn.Module] = []
        self._held: list[nn.Parameter] = []  # frozen, and to be released after training
        self._objective = Objective()
        self._train_data: FitData | None = None
        self._trained: list[Batch] = []  # this epoch's logits and classes
        self._to_rescore: list[Batch] = []
        self._scored: list[Batch] = []
        self._scored_shape: tuple[int, ...] = ()
        self._refitted_at = -1

    @classmethod
    def from_recipe(cls, network: nn.Module, recipe: str = "default", **changes: Any) -> Self:
        """Set up a module as ``training=RECIPE`` does, for a Trainer of your own.

        The recipe gives the optimizer, its schedule, the whitening and the teacher. While it
        trains, an `ERPDataModule` also follows it in whichever of ``batch_size``, ``rebalance``,
        ``noise`` and ``shift`` you have not set there. The Trainer says how long to train.

        Parameters
        ----------
        network : torch.nn.Module
            Any network. One of stacnn's own brings the defaults of its ``model=`` config.
        recipe : str
            ``"default"``, ``"matched"`` or ``"paper"``.
        **changes
            Keys of the ``training`` config, such as ``lr=0.003``, and this class's arguments.

        Examples
        --------
        >>> module = ERPModule.from_recipe(MyNetwork(data.n_channels, data.n_times), "matched")
        >>> Trainer(max_steps=300).fit(module, data)
        """
        own = {key: changes.pop(key) for key in ("interval", "sfreq", "metrics") if key in changes}
        if "scheduler" in changes:
            changes["schedule"] = changes.pop("scheduler")
        chosen = arguments.recipe_for_script(config_name(network) or "network", recipe, changes)
        module = cls(network, **chosen.module_options, **own)
        module._batches = chosen.data_options
        return module

    def forward(self, x: Tensor) -> Tensor:
        """Return logits (batch, classes) for epochs (batch, channels, times)."""
        return as_logits(self.network(self.whitening(x)), len(x), self._n_classes)

    # Steps

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        x, y = batch
        for layer in self._frozen:
            if isinstance(layer, _NORMS):
                layer.eval()
        loss, scored = self._objective(self.network, self.whitening, self, x, y)
        self.log("train/loss", loss, on_step=False, on_epoch=True, prog_bar=True, sync_dist=True)
        if scored is not None:
            self._trained.append(scored)
        elif self._is_rescored(batch_idx, len(y)):
            self._to_rescore.append((x, y))
        return loss

    def _is_rescored(self, batch_idx: int, batch_size: int) -> bool:
        """Pick batches evenly over the epoch, since scoring them all again would be slow."""
        batches = self.trainer.num_training_batches
        stride = math.ceil(batches * batch_size / _RESCORED) if math.isfinite(batches) else 1
        return batch_idx % max(1, stride) == 0 and len(self._to_rescore) * batch_size < _RESCORED

    def validation_step(self, batch: Batch, batch_idx: int = 0) -> None:
        x, y = batch
        self._scored.append((self(x).float(), y))
        self._scored_shape = tuple(x.shape[1:])

    def test_step(self, batch: Batch, batch_idx: int = 0) -> None:
        self.validation_step(batch)

    def predict_step(self, batch: Batch | Tensor, batch_idx: int = 0) -> Tensor:
        logits = self(batch if isinstance(batch, Tensor) else batch[0]).float()
        return to_scores(logits)

    # The optimizer

    def configure_optimizers(self) -> Any:
        options, trainer = self.hparams, self.trainer
        # Lightning cannot clip the scaled gradients of a fused optimizer.
        fused = not (trainer.gradient_clip_val and "mixed" in trainer.precision)
        weights = [*self.whitening.parameters(), *self.network.parameters()]
        optimizer = make_optimizer(
            weights, self._given["optimizer"], options["lr"], options["weight_decay"], fused
        )
        schedule = self._given["scheduler"]
        if schedule in (None, "constant"):
            return optimizer
        total = min(trainer.estimated_stepping_batches, self.total_steps)
        total = self.total_steps if total < 0 else total
        per_epoch = trainer.num_training_batches / trainer.accumulate_grad_batches
        config = make_scheduler(optimizer, schedule, options["interval"], total, per_epoch)
        if config and isinstance(config["scheduler"], ReduceLROnPlateau):
            # Lightning would step it on a fixed beat, also where no validation has taken place.
            config |= {"reduce_on_plateau": False, "interval": "epoch"}
        return {"optimizer": optimizer, "lr_scheduler": config}

    def optimizer_step(
        self, epoch: int, batch_idx: int, optimizer: Any, optimizer_closure: Any = None
    ) -> None:
        optimizer.step(closure=optimizer_closure)
        if isinstance(self.network, Network):
            self.network.constrain()

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not isinstance(scheduler, ReduceLROnPlateau):
            super().lr_scheduler_step(scheduler, metric)

    def _step_on_plateau(self, loss: Tensor) -> None:
        if isinstance(scheduler := self.lr_schedulers(), ReduceLROnPlateau):
            scheduler.step(float(self.trainer.strategy.reduce(loss)))

    # What is fitted before the first step

    def setup(self, stage: str) -> None:
        if self.trainer.strategy.root_device.type == "mps" and has_closed_form_parts(self.network):
            raise StacnnError(
                f"{type(self.network).__name__} computes in float64, which Apple's MPS lacks. "
                'Use accelerator="cpu" (trainer.accelerator=cpu).'
            )
        data = self._data()
        if data is not None:
            self._n_classes = data.n_classes
            if data.n_classes > 2:  # a network's own loss would fail before `forward` could say why
                check_logits(scoring_model(self), data.n_channels, data.n_times, data.n_classes)
        if stage != "fit":
            return
        self._require_arguments()
        self._freeze()
        if data is not None:  # a checkpoint is restored after this
            self._batches_before = data.follow(self._batches)
            check_takes_loss(self.network, self._given["loss"], data.rebalance == "weighted")
            sample = data.train_sample()
            self._set_objective(sample, data.class_weights)
            self._fit_whitening(sample, is_white=data.parts.front.personal is not None)
            self._prepare_network(sample)

    def on_train_start(self) -> None:
        self.train()  # Lightning leaves a network that has scored before in evaluation mode
        if self._data() is None:
            sample = self._sample_of_loader()
            self._set_objective(sample, class_weights=None)
            if sample is not None and not self.global_step:
                self._fit_whitening(sample, is_white=False)
                self._prepare_network(sample)
        self._objective.move_to(self.device)

    def teardown(self, stage: str) -> None:
        for parameter in self._held:
            parameter.requires_grad_(True)
        self._held = []
        if (data := self._data()) is not None:
            vars(data).update(self._batches_before)
        self._batches_before = {}
        remember_whitening(self.network, self.whitening)

    def _data(self) -> ERPDataModule | None:
        data = getattr(self.trainer, "datamodule", None)
        return data if isinstance(data, ERPDataModule) else None

    def _signal(self, shape: tuple[int, ...]) -> dict[str, Any]:
        """Return what is known of the epochs, for a teacher, a loss or an augmentation."""
        signal: dict[str, Any] = dict(zip(("n_channels", "n_times"), shape, strict=False))
        if (data := self._data()) is not None:
            return signal | {"sfreq": data.sfreq, "ch_names": data.ch_names}
        sfreq = self.hparams["sfreq"] or getattr(self.network, "sfreq", None)
        return signal | ({"sfreq": sfreq} if sfreq else {})

    def _sample_of_loader(self) -> FitData | None:
        """Return a plain DataLoader's epochs, if they are (epochs, channels, times) and needed."""
        is_needed = self.hparams["whiten"] is not None or self.hparams["teacher"]
        if not (is_needed or isinstance(self.network, Network)):
            return None
        batches = list(itertools.islice(self.trainer.train_dataloader or (), _SAMPLED_BATCHES))
        if len({x.shape[1:] for x, _ in batches}) != 1 or batches[0][0].ndim != 3:
            return None
        x, y = (torch.cat(part) for part in zip(*batches, strict=True))
        rows = torch.arange(len(y))
        return FitData(x.float(), y, rows.double(), rows)

    def _set_objective(self, train: FitData | None, class_weights: Tensor | None) -> None:
        self._train_data, self._refitted_at = train, -1
        signal = self._signal(() if train is None else tuple(train.X.shape[1:]))
        loss = as_function(self._given["loss"], "training.loss", signal)
        augment = as_function(self._given["augment"], "training.augment", signal)
        share, teacher = self.hparams["teacher"] or 0.0, None
        if share and (train is None or "sfreq" not in signal):
            raise StacnnError(
                "The teacher needs epochs (batch, channels, times) and their rate. Give ERPModule "
                "an sfreq=."
            )
        if share and train is not None and can_be_fitted(train.y):
            teacher = Teacher(train, signal["sfreq"])
        self._objective = Objective(loss, augment, teacher, share, class_weights)

    def _fit_whitening(self, train: FitData, is_white: bool) -> None:
        """`is_white` says that the data has whitened each person already."""
        if is_white:
            self.whitening.correction.zero_()
        elif self.hparams["whiten"] is not None and self.whitening not in self._frozen:
            self.whitening.fit(train.X, self.hparams["whiten"])

    def _prepare_network(self, train: FitData) -> None:
        if self.hparams["prepare"] and isinstance(self.network, Network):
            whitened = self._whitened(train)
            self.network.prepare(replace(whitened, X=whitened.X.float()))

    @torch.no_grad()
    def _whitened(self, data: FitData) -> FitData:
        X = self.whitening(data.X.to(self.whitening.correction))
        return replace(data, X=X.to(data.X.device))

    @torch.no_grad()
    def refit(self, data: FitData) -> None:
        """Fit the network's closed-form parts, such as a BLDA head, to scaled training epochs."""
        if isinstance(self.network, Network) and has_closed_form_parts(self.network):
            self.network.refit(self._whitened(data))

    def _refit_once_a_step(self) -> None:
        if self._train_data is not None and self._refitted_at != self.global_step:
            self.refit(self._train_data)
        self._refitted_at = self.global_step

    def _freeze(self) -> None:
        model = Whitened(self.whitening, self.network)
        self._frozen = frozen_layers(model, as_list(self.hparams["freeze"]))
        for parameter in {one for layer in self._frozen for one in layer.parameters()}:
            if parameter.requires_grad:
                parameter.requires_grad_(False)
                parameter.grad = None
                self._held.append(parameter)

    # Logging

    def configure_callbacks(self) -> list[Callback]:
        attached = self.trainer.callbacks  # type: ignore[attr-defined]
        return [] if any(isinstance(one, FirstCharts) for one in attached) else [FirstCharts()]

    def on_validation_epoch_start(self) -> None:
        if self.trainer.state.fn == "fit":
            self._refit_once_a_step()

    def on_train_epoch_end(self) -> None:
        # A progress bar averages the loss in the first process alone, which waits for the others.
        logged = self.trainer.callback_metrics
        if not self._validates() and "train/loss" in logged:
            self._step_on_plateau(logged["train/loss"])
        self.network.eval()
        self._refit_once_a_step()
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

    def _validates(self) -> bool:
        data = self._data()
        return self.trainer.enable_validation and (data is None or len(data.parts.val) > 0)

    def _log_scored(self, part: str) -> None:
        logits, y = (torch.cat(values) for values in zip(*self._scored, strict=True))
        self._scored.clear()
        self._log_metrics(part, logits, y)
        if arguments.name_if_missing(self._given["loss"]):
            return
        own = as_function(self._given["loss"], "training.loss", self._signal(self._scored_shape))
        data = self._data()
        loss = held_out_loss(own, logits, y, balanced=data is None or data.rebalance != "none")
        self.log(f"{part}/loss", loss, prog_bar=True, sync_dist=True)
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
        metrics = standard_metrics(n_classes) | self._further_metrics
        self.metrics = MetricCollection({**metrics}, compute_groups=False).to(self.device)
        self._metrics_are_for = n_classes

    # Checkpoints

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *args: Any, **given: Any) -> Self:
        """Load a checkpoint of this or an earlier release, as Lightning does.

        Give a network from outside stacnn as ``network=``. A loss, augmentation, optimizer or
        scheduler comes back if it has a name and its module is imported. Else a warning asks for
        it, and the module scores but does not train until it is given.
        """
        checkpoint = arguments.read_checkpoint(checkpoint_path, given.get("weights_only"))
        stored = migrations.upgrade_hyperparameters(checkpoint)
        stored |= {key: arguments.from_stored(stored[key]) for key in _CALLABLES if key in stored}
        if "network" in given:
            given["network"] = arguments.with_stored_head(
                given["network"], checkpoint["state_dict"]
            )
        for key in (*_CALLABLES, "metrics"):
            if key not in given and (name := arguments.name_if_missing(stored.get(key))):
                warnings.warn(arguments.not_restored(key, name), stacklevel=2)
        return super().load_from_checkpoint(checkpoint_path, *args, **stored | given)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["stacnn_format"] = migrations.FORMAT

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        migrations.upgrade_checkpoint(checkpoint, self.state_dict())
        state = checkpoint["state_dict"]
        if "whitening.mix" in state and not isinstance(self.whitening, Bridge):
            wanted, given = state["whitening.mix"].shape
            times, wanted_times = state["whitening.resampling"].shape
            self.whitening = Bridge((given, times), (wanted, wanted_times))
        remember_whitening(self.network, self.whitening)

    def _require_arguments(self) -> None:
        for key, value in self._given.items():
            if name := arguments.name_if_missing(value):
                raise StacnnError(arguments.not_restored(key, name))


def has_closed_form_parts(network: nn.Module) -> bool:
    """Tell whether it has parts such as CCA, LDA and BLDA, which are solved in float64."""
    return isinstance(network, Network) and type(network).refit is not Network.refit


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


def scoring_model(module: nn.Module) -> Whitened:
    """Return a copy of what scores in an `ERPModule` or any other module, on the CPU."""
    if isinstance(module, (ERPModule, Whitened)):
        return copy_for_scoring(module.network, module.whitening)
    return copy_for_scoring(module)
