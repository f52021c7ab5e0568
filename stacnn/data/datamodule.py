"""The Lightning DataModule. Batches are indexed from one tensor, with no worker processes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import torch
import torch.distributed as dist
from lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from stacnn.config import catalog
from stacnn.config.data import DataSpec
from stacnn.config.recipe import REBALANCING
from stacnn.data import splits
from stacnn.data.augmentation import Augment, VaryChannels
from stacnn.data.epochs import ReadSummary
from stacnn.data.load import load_epochs
from stacnn.data.rebalancing import Sampler, epoch_randomness
from stacnn.data.samples import epochs_in, even_sample
from stacnn.data.scaled import needs_personal_scaling
from stacnn.data.splits import Parts
from stacnn.io.recording import TWO_CLASSES, UNKNOWN
from stacnn.models.base import FitData
from stacnn.preprocessing.frontend import FrontEnd
from stacnn.utils.errors import StacnnError, check_choice, check_range
from stacnn.utils.options import plain

Batch = tuple[Tensor, Tensor]

_SCORING_BATCH = 64
_SAMPLE, _SAMPLE_VALUES = 20_000, 2**24  # the most epochs, and values, in a sample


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
        The ``model=`` name whose band, rate, clipping and augmentation are the defaults.
    batch_size : int | None
        Epochs in a training batch, for each process.
    rebalance : str
        ``"sampler"``: a batch has equally many of each class. ``"replicate"``: rarer ones repeat.
        ``"weighted"``: nothing is repeated, and `class_weights` is for the loss. ``"none"``.
    noise : float | None
        The weight of the background signal that is added to each training epoch.
    shift : float | None
        The largest random shift of a training epoch, in seconds.
    validation_fraction : float | None
        The share of the training epochs that is held out; 0 holds out none.
    train_fraction : float
        The share that is not tested, where the data has no test part of its own.
    steps_per_epoch : int | None
        Training batches in one of Lightning's epochs; None is one pass over the epochs.
    seed : int
        Of the order and the augmentation.
    **data
        Keys of the ``data`` config, such as ``classes``, ``subject``, ``sfreq`` and those below.

    Other Parameters
    ----------------
    files, test_files : path | list
        Recordings to train on and to test on: files, folders or globs.
    target, nontarget : str | int | list
        The markers of each class, where the files carry no labels.
    sources : dict
        Several labs' files, each with its own keys. Each person is then whitened by their own
        training epochs, or by their unlabelled test epochs if they have none.

    Attributes
    ----------
    notes : list of str
        What reading and preprocessing noticed, after `setup`.

    Examples
    --------
    >>> data = ERPDataModule(files="day1/*.edf", test_files="day2/*.edf", target=2, nontarget=1)
    >>> network = STACNN(data.n_channels, data.n_times, sfreq=data.sfreq)
    >>> Trainer(max_epochs=10).fit(ERPModule(network), datamodule=data)
    """

    def __init__(
        self,
        name: str = "recordings",
        *,
        stage: int | None = None,
        model: str = "sta_cnn",
        batch_size: int | None = None,
        rebalance: str = "sampler",
        noise: float | None = None,
        shift: float | None = None,
        validation_fraction: float | None = None,
        train_fraction: float = 0.6,
        steps_per_epoch: int | None = None,
        seed: int = 0,
        **data: Any,
    ) -> None:
        super().__init__()
        config = catalog.compose({"model": model, "data": name}, {"data": plain(data)})
        self._spec = DataSpec.from_config(config["data"])

        def chosen(key: str, value: Any, *limits: float, **kind: bool) -> Any:
            value = config["training"][key] if value is None else plain(value)
            check_range(key, value, *limits, **kind)
            return value

        self.batch_size = chosen("batch_size", batch_size, 2, integer=True)
        self.noise, self.shift = chosen("noise", noise, 0), chosen("shift", shift, 0)
        self.validation_fraction = chosen("validation_fraction", validation_fraction, 0, 0.5)
        self.train_fraction = chosen("train_fraction", train_fraction, 0, 1, exclusive=True)
        self.seed = chosen("seed", seed, 0, integer=True)
        if steps_per_epoch is not None:
            check_range("steps_per_epoch", steps_per_epoch, 1, integer=True)
        check_choice("rebalance", rebalance, REBALANCING)
        self.rebalance, self.steps_per_epoch, self.stage = rebalance, steps_per_epoch, stage
        self._shrinkage = config["training"]["whiten"] or 0.0
        self.notes: list[str] = []
        self._summary: ReadSummary | None = None
        self._parts: Parts | None = None
        self._next_epoch = 0
        self._channel_variation = [config["training"][f"{k}_channels"] for k in ("drop", "mix")]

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
        module = cls("recordings", **options)
        module._spec = module._spec.with_signals(epochs, test_epochs)
        return module

    @classmethod
    def _of(cls, parts: Parts, **options: Any) -> Self:
        """Wrap the parts that a protocol has made."""
        module = cls(validation_fraction=0, **options)
        module._parts = parts
        return module

    def prepare_data(self) -> None:
        """Let one process download and fill the cache before the others read."""
        self.setup()

    def setup(self, stage: str | None = None) -> None:
        """Read, preprocess, split and scale, once. `stage` is Lightning's, and changes nothing."""
        if self._parts is not None:
            return
        loaded = load_epochs(self._spec)
        epochs = loaded.epochs
        loaded.check_both_parts()
        # All stages are divided together, so that they are tested on the same selections.
        train, test = splits.holdout_split(epochs, np.arange(len(epochs)), self.train_fraction)
        train = splits.leak_free(epochs, train, test, "The training part")
        own = self._of_stage(epochs.column("stage"))
        train, test = train[own[train]], test[own[test]]
        splits.check_trainable(epochs, train, train if len(train) else test, "The training part")
        front = FrontEnd(epochs.channels, epochs.settings)
        if needs_personal_scaling(epochs, wanted=False):
            front.personal = self._shrinkage
        parts = splits.split_and_scale(epochs, front, train, self.validation_fraction, self.seed)
        if self.validation_fraction and not len(parts.val):
            raise StacnnError(
                "No validation part with every class can be held out of so few epochs. "
                "Add recordings, or set validation_fraction=0."
            )
        self._parts = replace(parts, test=test)
        self.notes, self._summary = loaded.summary.notes, loaded.summary

    def _of_stage(self, stages: np.ndarray) -> np.ndarray:
        present = np.unique(stages).tolist()
        if self.stage is None and len(present) > 1:
            raise StacnnError(
                "This paradigm has a model for each stage. Choose one with "
                + " or ".join(f"stage={stage}" for stage in present)
                + "."
            )
        check_choice("stage", present[0] if self.stage is None else self.stage, present)
        return stages == (self.stage or present[0])

    @property
    def parts(self) -> Parts:
        self.setup()
        assert self._parts is not None
        return self._parts

    @property
    def n_channels(self) -> int:
        """The channels of an epoch."""
        return self.parts.data.X.shape[1]

    @property
    def n_times(self) -> int:
        """The samples of an epoch."""
        return self.parts.data.X.shape[2]

    @property
    def classes(self) -> list[str]:
        """The name of each label."""
        return list(self.parts.epochs.classes or TWO_CLASSES)

    @property
    def n_classes(self) -> int:
        """The logits that a network must give."""
        return self.parts.epochs.n_classes

    @property
    def sfreq(self) -> float:
        """The rate of an epoch, in Hz."""
        return float(self.parts.epochs.settings.sfreq)

    @property
    def times(self) -> np.ndarray:
        """The time of each sample from the stimulus, in seconds."""
        return self.parts.epochs.settings.times

    @property
    def ch_names(self) -> list[str]:
        """The name of each channel."""
        return self.parts.front.ch_names if self.parts.front else []

    @property
    def class_weights(self) -> Tensor | None:
        """Weights (classes,) for the loss under ``rebalance="weighted"``, else None."""
        weights = self._sampler(1).class_weights
        return None if weights is None else torch.tensor(weights).float()

    @property
    def train_data(self) -> FitData:
        """The training part in recording order, neither rebalanced nor augmented.

        Of epochs that are too many to hold in memory, this is an even sample.
        """
        data, train = self.parts.data, self.parts.train
        return data[train] if isinstance(data.X, Tensor) else self._sample()

    def _sample(self) -> FitData:
        """Return as much of the training part as a teacher, a whitening or a background needs."""
        epochs = self.parts.epochs
        most = min(_SAMPLE, epochs_in(epochs, _SAMPLE_VALUES))
        return self.parts.data[even_sample(epochs, self.parts.train, most)]

    def train_dataloader(self) -> DataLoader:
        """Rebalanced and augmented batches."""
        parts, batches = self.parts, _TrainingBatches(self)
        background = self._sample() if self.noise else parts.data[parts.train[:1]]
        augment = Augment(background.X, background.y, self.noise, self.shift, self.sfreq)
        steps: list[Callable] = [augment]
        if parts.front is not None and parts.front.personal is not None:
            drop, mix = self._channel_variation
            steps.append(VaryChannels(self.ch_names, drop, mix, self.seed))
        return _loader(_Rows(parts.data, parts.train), batches, partial(batches.augmented, steps))

    def val_dataloader(self) -> DataLoader | list[DataLoader]:
        """The validation part, whole in every process, so that all draw the same conclusion."""
        return self._in_order(self.parts.val) if len(self.parts.val) else []

    def test_dataloader(self) -> DataLoader:
        """The labelled epochs of the test part, whole in every process."""
        test = self.parts.test
        if not len(labelled := test[self.parts.epochs.y[test] != UNKNOWN]):
            raise StacnnError("The test part has no labels. Use trainer.predict.")
        return self._in_order(labelled)

    def predict_dataloader(self) -> DataLoader:
        """All the test part in recording order, with the label -1 where it is unknown."""
        return self._in_order(self.parts.test)

    def _in_order(self, rows: np.ndarray) -> DataLoader:
        return _loader(_Rows(self.parts.data, rows), _AllBatches(len(rows)), tuple)

    def _sampler(self, world_size: int) -> Sampler:
        y = self.parts.data.y.numpy()[self.parts.train]
        return Sampler(y, self.rebalance, self.batch_size, self.seed, world_size, self._people)

    @cached_property
    def _people(self) -> np.ndarray:
        return self.parts.epochs.people[self.parts.train]

    def _process(self) -> tuple[int, int]:
        if self.trainer is not None:
            return self.trainer.global_rank, self.trainer.world_size
        running = dist.is_available() and dist.is_initialized()
        return (dist.get_rank(), dist.get_world_size()) if running else (0, 1)


class _Rows(Dataset):
    """Some rows of the scaled epochs, of which a batch is taken at a time."""

    def __init__(self, data: FitData, rows: np.ndarray) -> None:
        self.data, self.rows = data, torch.from_numpy(rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, places: Any) -> Batch:
        rows = self.rows[places]
        return self.data.X[rows], self.data.y[rows]

    @property
    def tensors(self) -> Batch:
        """All these epochs and their labels in memory, as a `TensorDataset` gives them."""
        return self[:]


def _loader(dataset: _Rows, batches: DistributedSampler, collate: Callable) -> DataLoader:
    # With a generator of its own, a loader leaves the global one, and so dropout, alone.
    generator = torch.Generator()
    return DataLoader(dataset, None, sampler=batches, collate_fn=collate, generator=generator)


class _AllBatches(DistributedSampler):
    """Lightning leaves a DistributedSampler as it is, and would pad another with repeats."""

    def __init__(self, n_epochs: int) -> None:
        self.batches = torch.arange(n_epochs).split(_SCORING_BATCH)
        super().__init__(self.batches, num_replicas=1, rank=0, shuffle=False)

    def __iter__(self) -> Iterator[Tensor]:
        return iter(self.batches)


class _TrainingBatches(DistributedSampler):
    """Goes on to the next epoch by itself, in a loop that does not call `set_epoch`."""

    def __init__(self, data: ERPDataModule) -> None:
        super().__init__(data.parts.train, num_replicas=1, rank=0)  # type: ignore[arg-type]
        self.data, self.random = data, np.random.default_rng(data.seed)

    def __len__(self) -> int:
        data = self.data
        return data.steps_per_epoch or data._sampler(data._process()[1]).steps_per_pass

    def set_epoch(self, epoch: int) -> None:
        self.data._next_epoch = epoch

    def __iter__(self) -> Iterator[Tensor]:
        (rank, world_size), first = self.data._process(), self.data._next_epoch * len(self)
        self.data._next_epoch += 1
        self.random = epoch_randomness(self.data.seed, first, rank)[1]
        yield from torch.from_numpy(self.data._sampler(world_size).rows(first, len(self), rank))

    def augmented(self, steps: list[Callable], batch: Batch) -> Batch:
        x, y = batch
        for step in steps:
            x = step(x, self.random)
        return x, y
