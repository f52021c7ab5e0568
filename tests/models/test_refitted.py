"""deep_cca, deep_lda and the BLDA head: networks that end in a closed-form classifier."""

import numpy as np
import pytest
import torch
from scipy.linalg import eigh

from stacnn.layers import CCA
from stacnn.models import STACNN, EEGNet
from stacnn.models.base import Attends
from stacnn.models.blda_head import with_blda_head
from stacnn.models.deep_cca import DeepCCA
from stacnn.models.deep_lda import DeepLDA, lda_eigenvalue
from stacnn.utils.errors import StacnnError
from tests.models.planted import auc, planted

TRAIN, TEST = planted(size=1.2)[0], planted(size=1.2, seed=1)[0]
NETWORKS = {
    "deep_cca": lambda: DeepCCA(6, 32, sfreq=40.0, maps=2, n_components=1),
    "deep_lda": lambda: DeepLDA(6, 32, sfreq=40.0, n_features=2),
    "eegnet with blda": lambda: with_blda_head(EEGNet(6, 32, sfreq=40.0, separable_maps=2)),
}


@pytest.fixture(params=NETWORKS)
def build(request):
    torch.manual_seed(0)
    return NETWORKS[request.param]


def test_training_moves_the_first_layer_and_beats_random_features(build):
    model = build()
    model.eval().refit(TRAIN)
    first = next(model.parameters())
    start, untrained = first.detach().clone(), auc(model, TEST)
    optimiser = torch.optim.Adam(model.train().parameters(), lr=0.02)
    for _ in range(50):
        batch = TRAIN[torch.randperm(len(TRAIN))[:96]]
        optimiser.zero_grad()
        model.loss(batch.X, batch.y, torch.tensor([1.0, 3.0])).backward()
        optimiser.step()
        model.constrain()
    model.eval().refit(TRAIN)
    assert (first - start).abs().max() > 0.05
    assert auc(model, TEST) > max(0.9, untrained + 0.02)

    fresh = build().eval()
    fresh.load_state_dict(model.state_dict())
    torch.testing.assert_close(fresh(TEST.X[:1]), model(TEST.X)[:1])


@pytest.mark.parametrize("rows", [[0, 2, 3, 4], [0, 1, 2], [0, 1, 2, 5]])
def test_tiny_and_one_class_batches_give_finite_gradients(build, rows):
    model = build()
    model.loss(TRAIN.X[rows], TRAIN.y[rows]).backward()
    assert next(model.parameters()).grad.isfinite().all()


def test_deep_cca_equals_cca_on_written_out_impulses():
    torch.manual_seed(0)
    model = DeepCCA(6, 32, sfreq=40.0, shrinkage=0).eval()
    model.refit(TRAIN)
    maps = model._maps(TRAIN.X).detach()
    impulses = torch.kron(TRAIN.y[:, None] - 0.25, torch.eye(maps.shape[1]))
    expected = CCA(4).fit(maps.flatten(0, 1), impulses)
    torch.testing.assert_close(model.cca.correlations, expected.correlations)
    torch.testing.assert_close(model.cca.A, expected.A, atol=1e-3, rtol=1e-3)


def test_deep_cca_filters_as_its_plain_convolutions_do():
    model = DeepCCA(6, 32, sfreq=40.0)
    torch.testing.assert_close(model._filter(TEST.X), model.temporal(model.spatial(TEST.X)))


def test_the_lda_eigenvalue_is_the_generalised_one():
    features, y = TRAIN.X[:, :3, 12].double(), TRAIN.y
    classes = [features[y == label].numpy() for label in (0, 1)]
    within = sum(np.cov(rows.T) for rows in classes) / 2 + 0.01 * np.eye(3)
    between = np.cov(np.stack([rows.mean(0) for rows in classes]).T, bias=True)
    assert float(lda_eigenvalue(features, y, 0.01)) == pytest.approx(eigh(between, within)[0][-1])


def test_a_wide_majority_class_does_not_count_as_separation():
    noise = torch.randn(600, 2, generator=torch.Generator().manual_seed(0))
    y = (torch.arange(600) < 100).long()
    assert lda_eigenvalue(noise * (10 - 9 * y[:, None]), y, 1e-3) < 0.01


def test_the_head_keeps_attention_only_where_there_is_some():
    network = STACNN(6, 32).eval()
    headed = with_blda_head(network)
    assert isinstance(headed, Attends)
    torch.testing.assert_close(headed.attention(TEST.X[:2]), network.attention(TEST.X[:2]))
    assert not isinstance(with_blda_head(EEGNet(6, 32)), Attends)
    assert with_blda_head(headed) is headed


def test_bad_sizes_are_named():
    with pytest.raises(StacnnError, match=r"model\.n_components"):
        DeepCCA(6, 32, maps=2)
    with pytest.raises(StacnnError, match=r"model\.pool"):
        DeepCCA(6, 4)
