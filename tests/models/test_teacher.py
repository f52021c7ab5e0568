"""STA-CNN with a teacher and with guided attention."""

from dataclasses import replace

import pytest
import torch

from stacnn.layers.attention import Attention, classes_differ
from stacnn.models import STACNN
from stacnn.models.blda_head import with_blda_head
from tests.models.planted import auc, correlation, planted

TRAIN, PATTERN = planted()
TEST, _ = planted(seed=1)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def prepared(data=TRAIN, **options):
    network = STACNN(*data.X.shape[1:], sfreq=40.0, **{"teacher": 0.7, "guide": 0.5} | options)
    network.prepare(data)
    return network


def train(network, labels, steps=50):
    optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
    for rows in torch.randint(len(TRAIN), (steps, 32)):
        optimiser.zero_grad()
        network.loss(TRAIN.X[rows], labels[rows]).backward()
        optimiser.step()
    return network.eval()


def test_trained_attention_lies_on_the_planted_wave():
    weights = train(prepared(), TRAIN.y).attention(TEST.X)
    temporal, spatial = (weights[key].detach().mean((0, 1)) for key in ("temporal", "spatial"))
    assert temporal.argmax() / 40 == pytest.approx(0.3, abs=0.03)
    assert correlation(spatial, PATTERN**2) > 0.9


def test_the_teacher_alone_can_teach():
    assert auc(train(prepared(teacher=1.0), 1 - TRAIN.y), TEST) > 0.9


def test_shuffled_labels_give_flat_guides():
    shuffled = replace(TRAIN, y=TRAIN.y[torch.randperm(len(TRAIN))])
    for guide in prepared(shuffled).attention_guides().values():
        assert guide.min() == guide.max()


def test_the_test_of_a_difference_keeps_its_level_and_finds_a_faint_response():
    silent, faint = ([planted(size=size, seed=n)[0] for n in range(60)] for size in (0, 0.7))
    assert sum(classes_differ(data.X, data.y) for data in silent) <= 3
    assert all(classes_differ(data.X, data.y) for data in faint[:10])


def test_unprepared_it_is_the_papers_network():
    results = []
    for options in ({}, {"teacher": 0.7, "guide": 0.5}):
        torch.manual_seed(0)
        network = STACNN(6, 32, **options)
        results.append(network.loss(TRAIN.X[:32], TRAIN.y[:32]))
        assert not network.attention_guides()
    assert torch.equal(*results)


def test_preparing_again_keeps_the_weights_and_draws_no_random_numbers():
    network = train(prepared(), TRAIN.y, steps=2)
    before = [value.clone() for value in network.parameters()], torch.get_rng_state()
    network.prepare(TRAIN)
    torch.testing.assert_close(before, (list(network.parameters()), torch.get_rng_state()))


@pytest.mark.parametrize("was_guided", [True, False])
def test_fine_tuning_renews_the_guides_that_there_are_and_takes_no_teacher(was_guided):
    network = STACNN(6, 32, sfreq=40.0, teacher=1.0, guide=0.5).eval()
    if was_guided:
        network.load_state_dict(prepared().state_dict())
    network.pretrained = True
    network.prepare(replace(TRAIN, X=TRAIN.X.roll(8, 2)))
    guides = network.attention_guides()
    assert bool(guides) == was_guided
    if was_guided:
        assert guides["temporal"].argmax() / 40 == pytest.approx(0.5, abs=0.03)
    assert network.loss(TRAIN.X[:8], TRAIN.y[:8]) != network.loss(TRAIN.X[:8], 1 - TRAIN.y[:8])


def test_the_guides_are_stored_and_the_teacher_is_not():
    network, fresh = prepared(), STACNN(6, 32, guide=0.5)
    fresh.load_state_dict(network.state_dict())
    torch.testing.assert_close(fresh.attention_guides(), network.attention_guides())
    assert len(fresh.attention_guides()) == 2


def test_the_divergence_is_kullback_and_leiblers():
    layer, guide = Attention(5, 2, guided=True), torch.rand(5) + 0.1
    layer.follow(guide)
    assert layer.divergence(layer(torch.randn(3, 4, 5))).abs() < 1e-6
    weights = torch.randn(3, 4, 5).softmax(2)
    pair = (torch.distributions.Categorical(p) for p in (guide, weights.mean((0, 1))))
    torch.testing.assert_close(layer.divergence(weights), torch.distributions.kl_divergence(*pair))


def test_a_blda_head_keeps_teacher_and_guides():
    headed = with_blda_head(STACNN(6, 32, sfreq=40.0, teacher=1.0, guide=0.5))
    headed.prepare(TRAIN)
    assert set(headed.attention_guides()) == {"temporal", "spatial"}


@pytest.mark.parametrize("shape", [(6, 1, 32), (6, 48, 32), (8, 3, 4), (5, 6, 32)])
def test_the_smallest_training_sets_give_a_finite_loss(shape):
    data = planted(*shape)[0]
    assert prepared(data).loss(data.X, data.y).isfinite()
