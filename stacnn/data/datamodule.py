"""The Lightning DataModule, which reads, splits, scales, rebalances and augments."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
import torch.distributed as dist
from lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader

from stacnn.data import loaders, splits
from stacnn.data.augmentation import Augment, VaryChannels
from stacnn.data.epochs import EpochSet
from stacnn.data.fitdata import FitData
from stacnn.data.load import Loaded, load_epochs
from stacnn.data.rebalancing import REBALANCING, Sampler, shuffle_labels
from stacnn.data.samples import epochs_in, even_sample
from stacnn.data.scaled import SHRINKAGE, needs_personal_scaling, scaled_as_they_come
from stacnn.data.settings import DataSpec, lacks_keys
from stacnn.data.splits import Fold, Parts
from stacnn.io.recording import TWO_CLASSES, UNKNOWN
from stacnn.preprocessing.frontend import FrontEnd
from stacnn.utils.config import compose
from stacnn.utils.errors import StacnnError, check_choice, check_keys, check_range
from stacnn.utils.options import check_flag, plain

_SAMPLE, _SAMPLE_VALUES = 20_000, 2**24  # the most epochs, and values, in a sample
# The options that leave the parts and their scaling as they are.
_OF_BATCHES = ("batch_size", "rebalance", "noise", "shift", "drop_channels", "mix_channels")


class ERPDataModule(LightningDataModule):
    """A paradigm's epochs, split without leaks, for any LightningModule.

    A batch is ``(x, y)``: float32 epochs (batch, channels, times), scaled by what the training
    part taught, and int64 labels (batch,), 1 for a target, or else the place in `classes`. The test
    part is ``test_files``, else the data set's own, else the latest epochs. The validation part is
    the latest stretch of the rest.

    No two parts share a selection or a signal sample. Only training batches are rebalanced
    and augmented; they are drawn anew in every epoch, and differ between DDP's processes.

    Parameters
    ----------
    name : str
        Any ``data=`` name, such as ``"matrix"``, ``"bnci2015_003"`` or ``"recordings"``.
    stage : int | None
        Which stage's epochs to take, for a paradigm with several, such as ``"two_stage"``.
    model : str
        The ``model=`` name whose band, rate, clipping and recipe give what is left at None.
    batch_size : int | None
        Epochs in a training batch, for each process.
    rebalance : str | None
        ``"sampler"``: a batch has equally many of each class. ``"replicate"``: rarer ones repeat.
        ``"weighted"``: nothing is repeated, and `class_weights` is for the loss. ``"none"``.
    noise : float | None
        The weight of the background signal that is added to each training epoch.
    shift : float | None
        The largest random shift of a training epoch, in seconds.
    validation_fraction : float | None
        The share of the training epochs that is held out; 0 holds out none.
    whiten_each : bool | None
        Scale and whiten each of several people by their own signal, given 100 epochs apiece.
        Where sources or caps differ, that is always done. A test epoch is then scaled by its
        person's test signal so far, as a decoder does it.
    shrinkage : float
        Of the covariance in that whitening, from 0 to 1.
    drop_channels, mix_channels : float | None
        For people who are whitened so: the share of training epochs that lose channels, and the
        size of a random mix of the channels that is added to each.
    train_fraction : float
        The share that is not tested, where the data has no test part of its own.
    steps_per_epoch : int | None
        Training batches in one of Lightning's epochs; None is one pass over the epochs.
    seed : int
        Of the order and the augmentation.
    signals, test_signals : mne.Epochs | mne.io.Raw | list | None
        MNE's objects in place of ``files`` and ``test_files``; see `from_epochs`.
    **data
        Keys of the ``data`` config, such as ``classes``, ``subject``, ``sfreq`` and those below.

    Other Parameters
    ----------------
    files, test_files : path | list
        Recordings to train on and to test on: files, folders or globs.
    target, nontarget : str | int | list
        The markers of each class, where the files carry no labels.
    sources : dict
        Several labs' files, each with its own keys.

    Examples
    --------
    >>> data = ERPDataModule(files="day1/*.edf", test_files="day2/*.edf", target=2, nontarget=1)
    >>> network = STACNN(data.n_channels, data.n_times, sfreq=data.sfreq)
    >>> Trainer(max_steps=300).fit(ERPModule.from_recipe(network), datamodule=data)
    """

    def __init__(
        self,
        name: str = "recordings",
        *,
        stage: int | None = None,
        model: str = "sta_cnn",
        batch_size: int | None = None,
        rebalance: str | None = None,
        noise: float | None = None,
        shift: float | None = None,
        validation_fraction: float | None = None,
        whiten_each: bool | None = None,
        shrinkage: float = SHRINKAGE,
        drop_channels: float | None = None,
        mix_channels: float | None = None,
        train_fraction: float = 0.6,
        steps_per_epoch: int | None = None,
        seed: int = 0,
        signals: Any = None,
        test_signals: Any = None,
        **data: Any,
    ) -> None:
        super().__init__()
        # Hydra gives every key of the data config. A script names one, and changes a few keys.
        config = {"name": name, **plain(data)}
        if lacks_keys(config):
            config = _packaged(model, name, plain(data))["data"]
        self.spec = DataSpec.from_config(config)
        if signals is not None:
            self.spec = self.spec.with_signals(signals, test_signals)
        elif test_signals is not None:
            raise StacnnError("Test epochs need epochs to train on, as the first argument.")

        self._model = model
        self._defaults: dict[str, Any] = {}  # the options that were left to the model's recipe
        self.batch_size: int = self._option("batch_size", batch_size)
        self.rebalance: str = self._option("rebalance", rebalance)
        self.noise: float = self._option("noise", noise)
        self.shift: float = self._option("shift", shift)
        self.validation_fraction: float = self._option("validation_fraction", validation_fraction)
        self.whiten_each: bool = self._option("whiten_each", whiten_each)
        self.shrinkage: float = plain(shrinkage)
        self.drop_channels: float = self._option("drop_channels", drop_channels)
        self.mix_channels: float = self._option("mix_channels", mix_channels)
        self.stage, self.steps_per_epoch = stage, steps_per_epoch
        self.train_fraction, self.seed = plain(train_fraction), plain(seed)
        self.channels: list[int] | None = None  # to keep of the epochs' own; None is all
        self.sample_size: int | None = None  # the most epochs to fit to
        self.shuffle_labels = False
        self._check_options()

        self._loaded: Loaded | None = None
        self._fold: Fold | None = None
        self._parts: Parts | None = None
        self._position = loaders.Position()

    def _option(self, key: str, value: Any) -> Any:
        if value is None:
            self._defaults[key] = _packaged(self._model, "recordings", {})["training"][key]
            return self._defaults[key]
        return plain(value)

    def _check_options(self) -> None:
        check_range("batch_size", self.batch_size, 2, integer=True)
        check_choice("rebalance", self.rebalance, REBALANCING)
        for key in ("noise", "shift", "mix_channels"):
            check_range(key, getattr(self, key), 0)
        for key in ("shrinkage", "drop_channels"):
            check_range(key, getattr(self, key), 0, 1)
        check_flag("whiten_each", self.whiten_each)
        check_range("validation_fraction", self.validation_fraction, 0, 0.5)
        check_range("train_fraction", self.train_fraction, 0, 1, exclusive=True)
        check_range("seed", self.seed, 0, integer=True)
        if self.steps_per_epoch is not None:
            check_range("steps_per_epoch", self.steps_per_epoch, 1, integer=True)

    @classmethod
    def from_epochs(cls, epochs: Any, *, test_epochs: Any = None, **options: Any) -> Self:
        """Wrap MNE's objects, which are brought to the model's band, rate and window.

        Parameters
        ----------
        epochs : mne.Epochs | mne.io.Raw
            In recording order. A Raw needs annotations or a stimulus channel.
        test_epochs : mne.Epochs | mne.io.Raw | None
            The test part; None tests on the latest of `epochs`.
        **options
            ``target``, the event name or number of the targets, and the class's other arguments.
            Without ``nontarget``, all other epochs are non-targets. Or ``classes``, as in
            ``classes="all"``.
        """
        signals = [] if epochs is None else epochs
        return cls("recordings", signals=signals, test_signals=test_epochs, **options)

    # Reading

    def prepare_data(self) -> None:
        """Let one process download and fill the cache before the others read."""
        if self._fold is None:
            self.load()

    def load(self) -> Loaded:
        """Read and preprocess, once. Return the epochs with what was noticed on the way."""
        if self._loaded is None:
            self._loaded = load_epochs(self.spec)
        return self._loaded

    @property
    def epochs(self) -> EpochSet:
        """All epochs, unscaled, with a row of `epochs.table` for each."""
        return self.load().epochs if self._fold is None else self._fold.epochs

    @property
    def notes(self) -> list[str]:
        """What reading and preprocessing noticed."""
        return self.load().summary.notes

    # Splitting

    @property
    def fold(self) -> Fold:
        """The rows of `epochs` to train and to test on: the holdout's, unless `for_fold` said."""
        if self._fold is not None:
            return self._fold
        self.load().check_both_parts()
        # All stages are divided together, so that they are tested on the same selections.
        rows = np.arange(len(self.epochs))
        train, test = splits.holdout_split(self.epochs, rows, self.train_fraction)
        train = splits.leak_free(self.epochs, train, test, "The training part")
        return Fold("0", self.epochs, train, test)

    def for_fold(self, fold: Fold, **options: Any) -> Self:
        """Return a DataModule that trains and tests on a protocol's `fold`, and reads nothing anew.

        It holds out a validation part of its own, and learns its scaling from the rest.
        `options` change any argument of the constructor that is no key of the ``data`` config.
        """
        other = self._copy(options)
        other._fold, other._parts = fold, None
        return other

    def with_rows(self, train: np.ndarray, val: np.ndarray, **options: Any) -> Self:
        """Return a DataModule with the same scaling, for a further fit of the same fold.

        It trains on the rows `train` of `parts` and validates on the rows `val`. `options` change
        how batches are drawn, as in `for_fold`.
        """
        other = self._copy(options)
        other._parts = replace(self.parts, train=train, val=val)
        return other

    def _copy(self, options: Mapping[str, Any]) -> Self:
        other = copy.copy(self)
        check_keys(options, [key for key in vars(self) if key[0] != "_"], of="ERPDataModule")
        vars(other).update(options)
        other._defaults = {key: one for key, one in self._defaults.items() if key not in options}
        other.trainer, other._position = None, loaders.Position()
        other._check_options()
        return other

    def follow(self, recipe: Mapping[str, Any]) -> dict[str, Any]:
        """Draw batches as a `recipe` says, except in the options that you have set yourself.

        `ERPModule.from_recipe` calls this when training begins. It returns the earlier values.
        """
        earlier = {}
        for key in _OF_BATCHES:
            is_default = key in self._defaults and getattr(self, key) == self._defaults[key]
            if is_default and key in recipe:
                earlier[key] = getattr(self, key)
        vars(self).update({key: recipe[key] for key in earlier})
        return earlier

    @property
    def train_epochs(self) -> EpochSet:
        """The fold's training epochs of this stage, unscaled and with their validation part."""
        fold = self.fold
        return fold.epochs[self._of_stage(fold, fold.train)]

    def _of_stage(self, fold: Fold, rows: np.ndarray) -> np.ndarray:
        stages = fold.epochs.column("stage")
        present = np.unique(stages[np.r_[fold.train, fold.test]]).tolist()
        if self.stage is None and len(present) > 1:
            options = " or ".join(f"stage={stage}" for stage in present)
            raise StacnnError(
                f"This paradigm has a model for each stage. Choose one with {options}."
            )
        stage = present[0] if self.stage is None else self.stage
        check_choice("stage", stage, present)
        return rows[stages[rows] == stage]

    # Scaling

    def setup(self, stage: str | None = None) -> None:
        """Split and scale, once. `stage` is Lightning's, and changes nothing."""
        if self._parts is not None:
            return
        epochs = self.train_epochs
        rows = np.arange(len(epochs))
        if not len(rows):
            raise StacnnError("No training epoch has a label. Check target and nontarget.")
        if self.sample_size is not None:
            epochs = epochs[even_sample(epochs, rows, self.sample_size)]
        if self.shuffle_labels:
            epochs = shuffle_labels(epochs, np.random.default_rng(self.seed))
        front = FrontEnd(epochs.channels, epochs.settings, self.channels)
        if needs_personal_scaling(epochs, self.whiten_each):
            front.personal = self.shrinkage
        parts = splits.split_and_scale(epochs, front, self.validation_fraction, self.seed)
        # A protocol's fold may be too small for one, and its fit then says so.
        if self.validation_fraction and not len(parts.val) and self._fold is None:
            raise StacnnError(
                "No validation part with every class can be held out of so few epochs. "
                "Add recordings, or set validation_fraction=0."
            )
        self._parts = parts

    @property
    def parts(self) -> Parts:
        """The training epochs, their scaling, and the rows to train and to validate on."""
        self.setup()
        assert self._parts is not None
        return self._parts

    @property
    def n_channels(self) -> int:
        """The channels of an epoch."""
        return len(self.ch_names)

    @property
    def n_times(self) -> int:
        """The samples of an epoch."""
        return self.epochs.settings.n_times

    @property
    def classes(self) -> list[str]:
        """The name of each label."""
        return list(self.epochs.classes or TWO_CLASSES)

    @property
    def n_classes(self) -> int:
        """The logits that a network must give."""
        return self.epochs.n_classes

    @property
    def sfreq(self) -> float:
        """The rate of an epoch, in Hz."""
        return float(self.epochs.settings.sfreq)

    @property
    def times(self) -> np.ndarray:
        """The time of each sample from the stimulus, in seconds."""
        return self.epochs.settings.times

    @property
    def ch_names(self) -> list[str]:
        """The name of each channel."""
        channels = self.epochs.channels
        return [channels.names[index] for index in self.channels or channels.signal]

    @property
    def class_weights(self) -> Tensor | None:
        """Weights (classes,) for the loss under ``rebalance="weighted"``, else None."""
        weights = self.sampler().class_weights
        return None if weights is None else torch.tensor(weights).float()

    @property
    def train_data(self) -> FitData:
        """The training part in recording order, neither rebalanced nor augmented.

        Of epochs that are too many to hold in memory, this is `train_sample`.
        """
        data = self.parts.data
        return data[self.parts.train] if isinstance(data.X, Tensor) else self.train_sample()

    def train_sample(self) -> FitData:
        """Return as much of the training part as a teacher, a whitening or a background needs."""
        parts = self.parts
        most = min(_SAMPLE, epochs_in(parts.epochs, _SAMPLE_VALUES))
        return parts.data[even_sample(parts.epochs, parts.train, most)]

    @property
    def test_epochs(self) -> EpochSet:
        """The fold's test epochs of this stage, unscaled."""
        fold = self.fold
        return fold.epochs[self._of_stage(fold, fold.test)]

    # Batches

    def sampler(self, world_size: int = 1) -> Sampler:
        """Return what chooses the rows of each training batch, for so many processes."""
        parts = self.parts
        y, people = parts.data.y.numpy()[parts.train], parts.epochs.people[parts.train]
        return Sampler(y, self.rebalance, self.batch_size, self.seed, world_size, people)

    def train_dataloader(self) -> DataLoader:
        """Rebalanced and augmented batches."""
        parts = self.parts
        dataset = loaders.Rows(parts.data.X, parts.data.y, parts.train)
        rank, world_size = self._process()
        sampler = self.sampler(world_size)
        steps = self.steps_per_epoch or sampler.steps_per_pass
        if self._overfits():
            # To overfit, a network needs the same batches in every epoch.
            rows = parts.train[sampler.rows(0, steps, rank).ravel()]
            return loaders.fixed(loaders.Rows(parts.data.X, parts.data.y, rows), self.batch_size)

        background = self.train_sample() if self.noise else parts.data[parts.train[:1]]
        augmentations: list[loaders.Augmentation] = [
            Augment(background.X, background.y, self.noise, self.shift, self.sfreq)
        ]
        if parts.front.personal is not None:
            vary = VaryChannels(self.ch_names, self.drop_channels, self.mix_channels, self.seed)
            augmentations.append(vary)
        return loaders.drawn(dataset, sampler, steps, rank, augmentations, self._position)

    def val_dataloader(self) -> DataLoader | list[DataLoader]:
        """The validation part, whole in every process, so that all draw the same conclusion."""
        parts = self.parts
        if not len(parts.val):
            return []
        dataset = loaders.Rows(parts.data.X, parts.data.y, parts.val)
        if self._overfits():
            return loaders.fixed(dataset, self.batch_size)
        return loaders.in_order(dataset)

    def test_dataloader(self) -> DataLoader:
        """The labelled epochs of the test part, whole in every process."""
        epochs = self.test_epochs
        labelled = np.flatnonzero(epochs.y != UNKNOWN)
        if not len(labelled):
            raise StacnnError("The test part has no labels. Use trainer.predict.")
        return self._test_loader(epochs, labelled)

    def predict_dataloader(self) -> DataLoader:
        """All the test part in recording order, with the label -1 where it is unknown."""
        epochs = self.test_epochs
        return self._test_loader(epochs, np.arange(len(epochs)))

    def _test_loader(self, epochs: EpochSet, rows: np.ndarray) -> DataLoader:
        X, y = scaled_as_they_come(epochs, self.parts.front), torch.tensor(epochs.y).long()
        return loaders.in_order(loaders.Rows(X, y, rows))

    def _overfits(self) -> bool:
        return bool(getattr(self.trainer, "overfit_batches", 0))

    def _process(self) -> tuple[int, int]:
        """Return this process's rank, and the number of processes."""
        if self.trainer is not None:
            return self.trainer.global_rank, self.trainer.world_size
        if dist.is_available() and dist.is_initialized():
            return dist.get_rank(), dist.get_world_size()
        return 0, 1


def _packaged(model: str, name: str, data: dict[str, Any]) -> dict[str, Any]:
    """Return the config of `model=MODEL data=NAME`, with these keys of `data` changed."""
    return compose({"model": model, "data": name}, {"model": {"_target_": None}, "data": data})
