"""Training on several labs, and starting someone with another cap, window or rate from that."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score

import stacnn
from stacnn.data import shelf, store
from stacnn.data.rebalancing import Sampler
from stacnn.data.samples import even_sample
from stacnn.preprocessing.frontend import FrontEnd
from stacnn.preprocessing.personal import fitted_to_person
from stacnn.preprocessing.placement import usual_correlations
from stacnn.run.api import spec_of
from stacnn.utils.errors import StacnnError
from tests.planted import CODEBOOK, LAYOUT, epochs_of, speller

pytestmark = pytest.mark.slow

QUIET = {"report": False, "verbose": False, "logger": False}
CAP = ["Fz", "Cz", "Pz", "Oz"]
NETWORK = {"name": "eegnet", "first_kernel": 0.1, "second_kernel": 0.125, "second_pool": 0.125}


def person(path, seed, names=CAP, sfreq=32.0, seconds=0.75, size=1.0, selections=5, unit=1.0):
    """Stored epochs of a speller, with a bump at 0.3 s around Pz in noise that neighbours share."""
    random, n = np.random.default_rng(seed), 24 * selections
    codes = np.concatenate([random.permutation(6) + 1 for _ in range(n // 6)])
    y = CODEBOOK.matrix(codes)[np.arange(n), np.arange(n) // 24 % 9].astype(int)
    times = np.arange(round(seconds * sfreq) + 1) / sfreq
    mixing = np.linalg.cholesky(usual_correlations(names, names))
    X = mixing @ random.standard_normal((n, len(names), len(times))) * (sfreq / 32) ** 0.5
    response = np.outer(
        usual_correlations(names, ["Pz"]) ** 2, np.exp(-(((times - 0.3) / 0.1) ** 2))
    )
    X += size * y[:, None, None] * response
    gains = unit * random.uniform(5, 20, (len(names), 1))
    columns = {"y": y, "code": codes, "selection": np.arange(n) // 24, "subject": str(seed)}
    np.savez(path, X=gains * X, sfreq=sfreq, tmin=0.0, ch_names=names, **columns)
    return str(path)


def data(**keys):
    return {"layout": LAYOUT, "sfreq": 32.0, "l_freq": None, "h_freq": None, "tmax": 0.75} | keys


@pytest.fixture(scope="module")
def labs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labs")
    small = {"names": ["Cz", "Pz", "P3"], "sfreq": 50.0, "unit": 300.0}
    return {
        "a": {"files": [person(folder / f"a{seed}.npz", seed) for seed in (1, 2)]},
        "b": {"files": [person(folder / f"b{seed}.npz", 10 + seed, **small) for seed in (1, 2)]},
    }


@pytest.fixture(scope="module")
def base(labs, tmp_path_factory):
    return stacnn.train(
        model=NETWORK,
        data=data(sources=labs),
        protocol="pretrain",
        training={"steps": 80, "noise": 0.0, "refit": 0.0},
        out=tmp_path_factory.mktemp("base") / "run",
        **QUIET,
    )


def start(base, tmp_path, file, calibration, training=None, **keys):
    return stacnn.train(
        model=NETWORK,
        data=data(files=file, **keys),
        protocol={"name": "replay", "calibration": calibration, "permutations": 0},
        training={"steps": 30} | (training or {}),
        init=base,
        out=tmp_path / "run",
        overwrite=True,
        **QUIET,
    )


def pipeline_of(run):
    return stacnn.Decoder.load(run.folder).contents.pipelines[""][1]


def test_pretraining_fits_once_to_everything_and_tests_nothing(base):
    assert base.metrics["auc"] is None
    assert base.predictions.empty
    assert base.metrics["validation_auc"] > 0.75
    assert len(base.decoder.contents.trained_on) == 480
    assert len(pipeline_of(base).statistics.pool.responses) == 4


def test_a_newcomer_is_scored_by_their_signal_so_far(base, tmp_path):
    file = person(tmp_path / "new.npz", 20, ["CPz", "POz", "Fz"], unit=0.01)
    whole = base.decoder.predict(person(tmp_path / "same.npz", 21, CAP[1:], unit=0.01))
    assert roc_auc_score(whole.epochs["label"], whole.scores) > 0.75

    run = start(base, tmp_path, file, 0)
    assert run.metrics["auc"] > 0.75
    assert run.metrics["calibration_error"] < 0.15
    assert "estimated from the electrodes near them" in str(run.metrics["notes"])
    stored = dict(np.load(file))
    stored["X"][70:] *= 50
    np.savez(file, **stored)
    scores, changed = run.predictions["score"], start(base, tmp_path, file, 0).predictions["score"]
    np.testing.assert_array_equal(changed[:70], scores[:70])


def test_a_speller_scores_a_newcomer_as_predict_does(base, tmp_path):
    file = person(tmp_path / "new.npz", 20, [*CAP, "P3"], selections=1)
    player, X = stacnn.Speller(base.decoder, threshold=1), 1e-6 * np.load(file)["X"][..., :24]
    codes = np.load(file)["code"]
    played = [player.add_epoch(X[row], codes[row], row).score for row in range(20)]
    np.testing.assert_allclose(played, base.decoder.predict(file).scores[:20], atol=1e-3)


def test_fine_tuning_takes_another_cap_window_and_rate_and_keeps_frozen_layers(base, tmp_path):
    file = person(tmp_path / "new.npz", 20, ["P1", "POz", "FCz"], 64.0, 0.5, selections=7)
    run = start(base, tmp_path, file, 2, {"freeze": ["temporal", "norm1"]}, sfreq=64.0)
    assert run.metrics["auc"] > 0.75
    before, after = (
        pipeline_of(base).model.network.state_dict(),
        pipeline_of(run).model.network.state_dict(),
    )
    kept = {key.split(".")[0] for key in before} - {
        key.split(".")[0] for key in before if not torch.equal(before[key], after[key])
    }
    assert kept == {"temporal", "norm1"}
    again = run.decoder.predict(file).scores[48:]
    np.testing.assert_allclose(again, run.predictions["score"], atol=1e-4)


def test_a_wrong_start_is_refused_before_training(base, tmp_path):
    file = person(tmp_path / "new.npz", 20)
    with pytest.raises(StacnnError, match="Did you mean 'temporal'"):
        start(base, tmp_path, file, 2, {"freeze": "temporl"})
    with pytest.raises(StacnnError, match="nothing to train"):
        start(base, tmp_path, file, 2, {"freeze": "*"})
    with pytest.raises(StacnnError, match=r"nothing says where A, B, C, D lie.*data.rename"):
        start(base, tmp_path, file, 0, rename=list("ABCD"))


def test_a_start_that_hurts_is_left_and_said_so(base, tmp_path):
    file = person(tmp_path / "new.npz", 20, seconds=1.5, size=0, selections=8)
    stored = dict(np.load(file))
    stored["X"][stored["y"] == 1, :, 32:40] += 25  # later than the network has ever looked
    np.savez(file, **stored)
    run = start(base, tmp_path, file, 5, tmax=1.5)
    assert "init= does not suit this user and was not used" in str(run.metrics["notes"])
    assert run.metrics["auc"] > 0.85


def test_a_pool_serves_a_shorter_window(labs, tmp_path):
    options = {"model": "toeplitz_lda", **QUIET}
    pool = stacnn.train(data=data(sources=labs), protocol="pretrain", out=tmp_path / "p", **options)
    file = person(tmp_path / "new.npz", 20, seconds=0.5)
    protocol = {"name": "replay", "calibration": 0}
    run = stacnn.train(
        data=data(files=file), protocol=protocol, init=pool, out=tmp_path / "r", **options
    )
    assert run.metrics["auc"] > 0.75


def test_folds_in_parallel_and_on_disk_give_the_same_result(labs, tmp_path, monkeypatch):
    def run(name, n_jobs):
        return stacnn.train(
            model=NETWORK,
            data=data(sources=labs),
            protocol={"name": "leave_one_source_out", "n_jobs": n_jobs, "permutations": 0},
            training={"steps": 40, "refit": 0.0},
            out=tmp_path / name,
            **QUIET,
        )

    expected = run("sequence", 1)
    assert list(expected.metrics["folds"]) == ["a", "b"]
    assert expected.metrics["auc"] > 0.7
    monkeypatch.setattr(shelf, "MOST_KEPT", 0)
    monkeypatch.setattr(store, "MOST_IN_MEMORY", 0)
    assert run("parallel", 2).predictions.equals(expected.predictions)


def test_a_missing_channel_is_not_read_as_silence():
    names, random = ["Cz", "CPz", "Pz", "POz"], np.random.default_rng(0)
    X = np.linalg.cholesky(usual_correlations(names, names)) @ random.standard_normal((400, 4, 24))
    X, epochs = X.astype(np.float32), epochs_of(speller())
    front = FrontEnd(replace(epochs.channels, names=names), epochs.settings)
    front.personal = 0.0
    whole = fitted_to_person(front, X).transform(X).numpy()
    np.testing.assert_allclose(np.cov(np.hstack(whole)), np.eye(4), atol=0.05)
    X[:, 2] = 0
    filled = fitted_to_person(front, X).transform(X).numpy()
    # No linear estimate from the three other channels is better.
    others, wanted = np.hstack(X)[[0, 1, 3]].T, np.hstack(whole).T
    best = others @ np.linalg.lstsq(others, wanted)[0]
    assert np.abs(np.hstack(filled).T - best).mean() < 0.05


def test_batches_are_balanced_over_people_and_classes():
    people = np.repeat([0, 1, 2], [600, 60, 12])
    y = (np.arange(len(people)) % 6 == 0).astype(int)
    sampler = Sampler(y, "sampler", 12, 0, people=people)
    rows = sampler.rows(0, 50)
    assert all((np.bincount(2 * people[one] + y[one]) == 2).all() for one in rows)
    assert len(np.unique(rows[(people[rows] == 0) & (y[rows] == 1)])) == 100
    np.testing.assert_array_equal(sampler.rows(7, 3), rows[7:10])


def test_a_sample_takes_whole_selections_evenly_from_everyone():
    texts = {"1": "AB", "2": "ABCDEFABCDEF", "3": "ABCDEF"}
    epochs = epochs_of(*(speller(text, subject=name) for name, text in texts.items()))
    table = epochs.table.iloc[even_sample(epochs, np.arange(len(epochs)), 240)]
    assert table.groupby("subject")["trial"].nunique().tolist() == [2, 4, 4]
    assert set(table.groupby("trial").size()) == {24}


def test_training_follows_the_amount_of_data_except_where_the_user_has_spoken():
    def changes(n_epochs, **training):
        return spec_of(model="sta_cnn", training=training).training.changes_for(n_epochs)

    assert changes(900) == changes(900_000, name="paper") == {}
    assert changes(900_000)["steps"] == pytest.approx(10 * changes(90_000)["steps"], rel=0.01)
    assert not {"steps", "teacher"} & {*changes(900_000, steps=300, teacher=0.5)}


def test_a_run_beyond_the_memory_is_refused_before_it_starts(labs, tmp_path, monkeypatch):
    monkeypatch.setenv("STACNN_MEMORY_GB", "0.5")
    with pytest.raises(StacnnError, match=r"480 epochs.*training.sample_size"):
        stacnn.train(model="auto", data=data(sources=labs), out=tmp_path / "run", **QUIET)
    assert not (tmp_path / "run").exists()
