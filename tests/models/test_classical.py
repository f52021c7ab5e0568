"""The classical models against independent implementations and planted responses."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.linalg import eigh
from sklearn.covariance import ledoit_wolf
from sklearn.cross_decomposition import CCA
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from stacnn.models.channel_blda import ChannelBLDA
from stacnn.models.dcpm import DCPM
from stacnn.models.fss_blda import FSSBLDA
from stacnn.models.riemann import Riemann
from stacnn.models.shrinkage_lda import ShrinkageLDA
from stacnn.models.stda import STDA
from stacnn.models.toeplitz_lda import ToeplitzLDA
from stacnn.models.xdawn_blda import XdawnBLDA
from stacnn.utils.errors import StacnnError
from tests.models.planted import correlation, planted, scores

NAMES = ["Pz", "Oz", "CZ.", "P3", "Fcz", "P4"]


def fitted(model_class, data, **options):
    model = model_class(*data.X.shape[1:], **options)
    model.fit(data)
    return model


@pytest.mark.parametrize("n_epochs", [60, 400])
def test_shrinkage_lda_solves_scikit_learns_covariance(n_epochs):
    data, _ = planted(n_epochs)
    X, y = data.X.flatten(1).double().numpy(), data.y.numpy()
    means = np.stack([X[y == k].mean(0) for k in (0, 1)])
    expected = np.linalg.solve(ledoit_wolf(X - means[y])[0], means[1] - means[0])
    np.testing.assert_allclose(fitted(ShrinkageLDA, data).lda.weight, expected, atol=1e-5)


def test_toeplitz_lda_follows_the_papers_steps():
    data, _ = planted(100, 3, 16)
    X, y = data.X.mT.flatten(1).double().numpy(), data.y.numpy()
    means = np.stack([X[y == k].mean(0) for k in (0, 1)])
    spread = (X - means[y]).std(0)
    standard = (X - means[y]) / spread
    weight = ledoit_wolf(standard)[1] * 100 / 99
    full = (1 - weight) * np.cov(standard.T) + weight * np.eye(48) * 100 / 99
    blocks = (full * np.outer(spread, spread)).reshape(16, 3, 16, 3)
    tapered = np.block(
        [[np.trace(blocks, b - a, axis1=0, axis2=2) / 16 for b in range(16)] for a in range(16)]
    )
    expected = np.linalg.solve(tapered, means[1] - means[0])
    np.testing.assert_allclose(fitted(ToeplitzLDA, data).weight.T.flatten(), expected, atol=1e-5)


def test_riemann_scores_as_pyriemanns_pipeline_does():
    from pyriemann.estimation import XdawnCovariances
    from pyriemann.tangentspace import TangentSpace

    train, test = (planted(120, 8, seed=seed)[0] for seed in (0, 1))
    peer = make_pipeline(
        XdawnCovariances(4, estimator="oas"), TangentSpace(), LogisticRegression()
    ).fit(train.X.double().numpy(), train.y.numpy())
    expected = peer.decision_function(test.X.double().numpy())
    np.testing.assert_allclose(scores(fitted(Riemann, train), test.X), expected, atol=0.01)


@pytest.mark.parametrize("gamma", [0.0, 0.8])
def test_xdawn_maximises_the_regularised_ratio(gamma):
    data, _ = planted()
    X = data.X.double().numpy()
    response = X[data.y == 1].mean(0)
    ratio = [
        (1 - gamma) * S + gamma * np.trace(S) / 6 * np.eye(6)
        for S in (response @ response.T, np.cov(np.hstack(list(X))))
    ]
    expected = eigh(*ratio)[1][:, ::-1][:, :2]
    filters = fitted(XdawnBLDA, data, sfreq=40.0, gamma=gamma).filters.numpy()
    cosines = np.diag(filters @ expected) / np.linalg.norm(expected, axis=0)
    np.testing.assert_allclose(np.abs(cosines), 1, atol=1e-5)


def test_stda_finds_the_planted_pattern_and_wave():
    data, pattern = planted(800)
    model = fitted(STDA, data)
    assert abs(correlation(model.components(data.X, data.y).patterns[0], pattern)) > 0.9
    assert model.temporal[:, 0].abs().argmax() in range(10, 15)
    assert model.lda.weight.shape == (4,)


def test_dcpm_terms_match_their_definitions():
    data, _ = planted(n_channels=4)
    model = fitted(DCPM, data, terms=[1, 2, 3, 4, 5])
    found = {term: float(value) for term, value in model.similarities(data.X[:1], 1).items()}
    template, sources = model.templates[1], model.filters @ data.X[0]
    sources = sources - sources.mean(1, keepdim=True)
    cca = CCA(1, scale=False, tol=1e-12, max_iter=5000).fit(template.T.double(), sources.T.double())
    u, v = (torch.from_numpy(w[:, 0]).float() for w in (cca.x_weights_, cca.y_weights_))
    expected = {
        1: correlation(template, sources),
        2: -float((template - sources).var(1).mean()),
        3: correlation(u @ template, v @ sources),
        4: correlation(u @ template, u @ sources),
        5: correlation(v @ template, v @ sources),
    }
    assert found == pytest.approx(expected, abs=1e-4)


def test_dcpm_does_not_depend_on_the_unit():
    data, _ = planted()
    small = replace(data, X=data.X * 1e-3)
    expected = scores(fitted(DCPM, data), data.X)
    torch.testing.assert_close(scores(fitted(DCPM, small), small.X), expected, atol=1e-4, rtol=0)


def test_fss_recovers_a_planted_source_among_64_channels():
    data, pattern = planted(600, 64, size=2.0)
    model = fitted(FSSBLDA, data, sfreq=40.0)
    assert correlation(model.components(data.X, data.y).patterns[0], pattern) > 0.95
    # The wave's half-amplitude points are at 0.3 -+ 0.058 s.
    assert model.window.tolist() == pytest.approx([0.25, 0.35], abs=0.026)


def test_fss_discounts_a_source_that_is_as_active_before_the_stimulus():
    data, _ = planted(400, 6, 52, size=0)
    times = -0.5 + torch.arange(52) / 40
    data.X[data.y == 1, 0] += 2 * torch.exp(-(((times - 0.3) / 0.07) ** 2))
    data.X[data.y == 1, 3] += 3 * (times < 0.4) * torch.cos(2 * torch.pi * 5 * (times - 0.3))
    model = fitted(FSSBLDA, data, sfreq=40.0, tmin=-0.5)
    assert model.components(data.X, data.y).patterns[0].abs().argmax() == 0
    after = fitted(FSSBLDA, replace(data, X=data.X[..., 20:]), sfreq=40.0)
    assert after.components(data.X[..., 20:], data.y).patterns[0].abs().argmax() == 3


def test_fss_without_its_constraint_finds_the_spiky_source():
    data, _ = planted()
    data.X[::5, 4, 20] += 15
    model = fitted(FSSBLDA, data, sfreq=40.0, weight=0)
    assert model.components(data.X, data.y).patterns[0].abs().argmax() == 4


@pytest.mark.parametrize(
    ("names", "channel", "expected"),
    [(NAMES, None, 4), (NAMES, "cz", 2), ([*NAMES[:4], "a", "b"], None, 2), ("abcdef", None, 0)],
)
def test_channel_blda_chooses_by_name_and_then_by_evidence(names, channel, expected):
    model = fitted(ChannelBLDA, planted()[0], ch_names=list(names), channel=channel)
    assert model.filters.nonzero().tolist() == [[0, expected]]


def test_channel_blda_passes_over_a_flat_channel_unless_it_was_named():
    data, _ = planted()
    data.X[:, 4] = 0
    assert fitted(ChannelBLDA, data, ch_names=NAMES).filters.argmax() == 2
    with pytest.raises(StacnnError, match="'FCz', which is flat"):
        fitted(ChannelBLDA, data, ch_names=NAMES, channel="FCz")


@pytest.mark.parametrize(
    ("model_class", "options", "message"),
    [
        (ChannelBLDA, {"ch_names": NAMES, "channel": "P33"}, "Did you mean 'P3'"),
        (FSSBLDA, {"peak_range": [2, 3]}, "epochs run from 0 to"),
        (FSSBLDA, {"peak_range": 0.3}, r"must be \[start, end\]"),
        (DCPM, {"terms": [6]}, "model.terms"),
        (XdawnBLDA, {"gamma": 2}, "model.gamma"),
        (Riemann, {"n_filters": 0}, "model.n_filters"),
    ],
)
def test_a_bad_option_is_named(model_class, options, message):
    with pytest.raises(StacnnError, match=message):
        model_class(6, 32, **options)


@pytest.mark.parametrize("model_class", [ChannelBLDA, DCPM, FSSBLDA, Riemann, STDA, XdawnBLDA])
def test_no_filter_is_sought_in_flat_data(model_class):
    data, _ = planted()
    with pytest.raises(StacnnError, match="Every channel is flat"):
        fitted(model_class, replace(data, X=0 * data.X))


def test_xdawn_with_contrast_ignores_a_response_to_every_stimulus():
    data, pattern = planted(400)
    data.X[:, 4, 3:8] += 6
    for contrast in (True, False):
        model = fitted(XdawnBLDA, data, sfreq=40.0, n_filters=1, contrast=contrast)
        found = model.components(data.X, data.y).patterns[0]
        assert (abs(correlation(found, pattern)) > 0.8) == contrast
