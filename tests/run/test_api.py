"""A whole run from Python."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback
from matplotlib.figure import Figure
from torch import nn

import stacnn
from stacnn import Decoder, Run, StacnnError
from tests.cli.running import SIZES, elsewhere, scores, train  # noqa: F401
from tests.data.test_datamodule import mne_epochs
from tests.planted import oddball
from tests.training.outside import Braindecoded, OneLogit

QUICK = {"report": False, "verbose": False, "logger": "none"}
ODD = {"target": "odd"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return stacnn.train(
        model="sta_cnn",
        data={"name": "matrix", "simulation": SIZES},
        training={"steps": 6, "check_every": 3},
        out=tmp_path_factory.mktemp("run"),
        **QUICK,
    )


def test_the_function_and_the_command_give_the_same_scores(run):
    assert train("model=sta_cnn", "training.steps=6", "training.check_every=3", "out=a") == 0
    np.testing.assert_allclose(run.predictions["score"], scores("a"), rtol=1e-12)


def test_a_run_holds_what_its_files_do(run):
    for one in (run, Run.load(run.folder)):
        assert one.metrics == json.loads((run.folder / "metrics.json").read_text())
        pd.testing.assert_frame_equal(
            one.predictions, pd.read_csv(run.folder / "predictions.csv", dtype={"subject": str})
        )
        assert one.decoder.ch_names == Decoder.load(run.folder).ch_names
        assert one.config["training"]["steps"] == 6
        assert f"{one.metrics['auc']:.3f}" in one._repr_html_()
        assert "simulated" in repr(one)


def test_every_figure_can_be_drawn_after_loading(run):
    loaded = Run.load(run.folder)
    assert {"roc", "training", "erps", "attention"} <= set(loaded.figures)
    assert all(isinstance(loaded.plot(name), Figure) for name in loaded.figures)
    assert loaded.plot("roc")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(StacnnError, match="Did you mean 'attention'"):
        loaded.plot("atention")


def test_a_model_without_attention_draws_the_rest_of_that_figure(tmp_path):
    data = {"name": "matrix", "simulation": SIZES}
    run = stacnn.train(model="shrinkage_lda", data=data, report=False, out=tmp_path / "run")
    titles = [axes.get_title() for axes in run.plot("attention").axes]
    assert "Activation pattern" in titles
    assert not any("attention" in title for title in titles)


def test_mne_epochs_are_cross_validated_and_compared(capsys):
    epochs = mne_epochs(oddball())
    runs = [
        stacnn.train(epochs, model=model, data=ODD, protocol={"name": "kfold", "folds": 2}, **QUICK)
        for model in ("shrinkage_lda", "toeplitz_lda")
    ]
    assert capsys.readouterr().out == ""
    assert runs[0].predictions["label"].tolist() == (epochs.events[:, 2] - 1).tolist()
    assert runs[0].metrics["auc"] > 0.8
    table = stacnn.compare(runs).scores
    assert sorted(table.iloc[0]) == pytest.approx(sorted(one.metrics["auc"] for one in runs))


@pytest.mark.parametrize("kind", ["class", "module", "config"])
def test_a_network_of_the_users_is_trained_and_stored(kind):
    module = Braindecoded(4, 2, 26)
    before = [weights.clone() for weights in module.parameters()]
    model = {"class": OneLogit, "module": module, "config": {"_target_": OneLogit, "width": 2}}
    later, ended = mne_epochs(oddball(seed=1)), []
    run = stacnn.train(
        mne_epochs(oddball()),
        test_epochs=later,
        model=model[kind],
        data=ODD | {"sfreq": 32, "h_freq": 12},
        training={"steps": 60, "lr": 0.02},
        callbacks=[LambdaCallback(on_train_end=lambda trainer, _: ended.append(trainer))],
        **QUICK,
    )
    assert run.metrics["auc"] > 0.8
    assert [trainer.global_step for trainer in ended] == [60, 15]
    assert all(map(torch.equal, before, module.parameters()))
    for decoder in (run.decoder, Run.load(run, trust_code=True).decoder):
        found = decoder.predict(later).scores
        np.testing.assert_allclose(found, run.predictions["score"], atol=1e-4)


def test_a_network_is_built_once_for_its_fit():
    built = []

    class Local(nn.Sequential):
        def __init__(self, n_channels, n_times):
            super().__init__(nn.Flatten(), nn.Linear(n_channels * n_times, 2))
            built.append(self)

    run = stacnn.train(mne_epochs(oddball()), model=Local, data=ODD, training={"steps": 2}, **QUICK)
    assert len(built) == 1
    assert any("cannot be imported by name" in note for note in run.metrics["notes"])


def test_a_run_and_the_data_module_scale_alike():
    epochs = mne_epochs(oddball())
    run = stacnn.train(epochs, model="eegnet", data=ODD, training={"steps": 2}, **QUICK)
    data = stacnn.ERPDataModule.from_epochs(epochs, model="eegnet", **ODD)
    front = run.decoder.contents.pipelines[""][1].front
    torch.testing.assert_close(front.state_dict(), data.parts.front.state_dict(), rtol=0, atol=0)


def test_epochs_and_files_do_not_go_together():
    with pytest.raises(StacnnError, match=r"data\.files cannot be used"):
        stacnn.train(mne_epochs(oddball()), data={"files": "a.edf"})
    with pytest.raises(StacnnError, match="no run in"):
        Run.load("nowhere")


def test_dir_lists_the_public_names():
    assert set(dir(stacnn)) == {*stacnn.__all__, "__version__"}
    assert all(getattr(stacnn, name) for name in dir(stacnn))
