import lightning as L
import mne
import numpy as np
import pytest
import torch

from stacnn import ERPDataModule, StacnnError
from tests.data.test_splits import samples_of
from tests.planted import oddball, save

pytestmark = pytest.mark.usefixtures("quiet_lightning")
SMALL = {"selections": 8, "runs": 2, "channels": 4}
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


class Recorder(L.LightningModule):
    """Anyone's module, which knows nothing of stacnn."""

    def __init__(self):
        super().__init__()
        self.weight, self.seen = torch.nn.Parameter(torch.zeros(())), []

    def training_step(self, batch):
        self.seen.append(float(batch[0].sum()))
        return self.weight**2

    def validation_step(self, batch):
        pass

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters())


def mne_epochs(recording, tmax=0.9):
    labels, sfreq = recording.events["label"].to_numpy(), recording.signal.info["sfreq"]
    samples = np.round(recording.events["onset"].to_numpy() * sfreq).astype(int)
    events = np.c_[samples, 0 * samples, labels + 1]
    names = {"usual": 1, "odd": 2}
    return mne.Epochs(recording.signal, events, names, 0, tmax, baseline=None, verbose="error")


@pytest.fixture(scope="module")
def data():
    return ERPDataModule.from_epochs(mne_epochs(oddball()), target="odd", batch_size=8)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("two_stage", {"stage": 2, "simulation": SMALL | {"selections": 30}}),
        ("matrix", {"simulation": SMALL | {"repetitions": 2}}),
        ("rsvp", {"simulation": SMALL | {"repetitions": 2}}),
        ("covert", {"simulation": SMALL}),
        ("n2pc", {"simulation": SMALL}),
        ("errp", {"simulation": SMALL | {"selections": 100}}),
    ],
)
def test_every_paradigm_gives_balanced_batches_and_whole_test_parts(name, options):
    data = ERPDataModule(name, **options)
    x, y = next(iter(data.train_dataloader()))
    assert (x.shape, x.dtype) == ((32, data.n_channels, data.n_times), torch.float32)
    assert y.tolist().count(1) == 16
    tested = torch.cat([y for _, y in data.test_dataloader()])
    table = data.epochs.table.query(f"part == 'test' and stage == {options.get('stage', 1)}")
    assert tested.tolist() == table["label"].tolist()


def test_the_parts_share_no_sample(data):
    parts = data.parts
    train, val = (samples_of(parts.epochs, rows) for rows in (parts.train, parts.val))
    test = samples_of(data.epochs, data.fold.test)
    assert len(train | val | test) == len(train) + len(val) + len(test)
    assert max(train) < min(val) < max(val) < min(test)


def test_scaling_learns_nothing_from_validation_or_test(data):
    recording = oddball()
    later = min(samples_of(data.parts.epochs, data.parts.val))
    recording.signal.apply_function(lambda x: np.where(np.arange(len(x)) > later + 20, 5 * x, x))
    louder = ERPDataModule.from_epochs(mne_epochs(recording), target="odd", batch_size=8)
    torch.testing.assert_close(louder.train_data.X, data.train_data.X)
    assert float(data.train_data.X.std()) == pytest.approx(0.9, abs=0.1)


@pytest.mark.parametrize("as_loader", [False, True])
def test_any_module_gets_new_batches_in_each_epoch_and_the_same_again(data, as_loader):
    seen = []
    for _ in range(2):
        given = (
            {"train_dataloaders": data.train_dataloader()} if as_loader else {"datamodule": data}
        )
        L.Trainer(max_epochs=3, limit_val_batches=0, **QUIET).fit(module := Recorder(), **given)
        seen.append(module.seen)
    assert seen[0] == seen[1]
    assert len(set(seen[0])) == len(seen[0]) == 3 * len(data.train_dataloader())


def test_a_loop_without_lightning_gets_new_batches_too(data):
    sums = [float(x.sum()) for _ in range(3) for x, _ in data.train_dataloader()]
    assert len(set(sums)) == len(sums)


def test_files_and_an_unlabelled_test_part(tmp_path):
    files = [save(oddball(seed=n), tmp_path / f"{n}_raw.fif") for n in (0, 1)]
    data = ERPDataModule("recordings", files=files[0], test_files=files[1], sfreq=32, h_freq=12)
    assert (data.sfreq, data.n_times, data.ch_names) == (32, 26, ["Fz", "Cz", "Pz", "Oz"])
    assert len(data.predict_dataloader().dataset) == 144
    epochs = mne_epochs(oddball())
    with pytest.raises(StacnnError, match="same recording"):
        ERPDataModule.from_epochs(epochs, test_epochs=epochs, target="odd").setup()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("matrx", {}, "Did you mean 'matrix'"),
        ("matrix", {"sfrq": 64}, "Did you mean 'sfreq'"),
        ("matrix", {"rebalance": "smote"}, "must be one of sampler"),
        ("matrix", {"stage": 2, "simulation": SMALL}, "stage must be one of 1"),
        ("two_stage", {"simulation": SMALL}, "stage=1 or stage=2"),
        ("recordings", {}, "Name your recordings"),
    ],
)
def test_a_mistake_is_named(name, options, message):
    with pytest.raises(StacnnError, match=message):
        ERPDataModule(name, **options).setup()
