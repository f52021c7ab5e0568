"""Learned attention, trained by nothing but the cross-entropy in a bare loop."""

from dataclasses import replace

import pytest
import torch
from torch.nn.functional import cross_entropy

from stacnn.layers.attention import classes_differ
from stacnn.layers.whitening import Whitening
from stacnn.models import CNN, SACNN, STACNN, TACNN
from tests.models.planted import planted

TIMES = torch.arange(32) / 40
ENVELOPE = torch.exp(-(((TIMES - 0.5) / 0.1) ** 2))


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def learn(X, y, steps=80):
    """Return the weights over times and over channels, relative to uniform."""
    network = STACNN(*X.shape[1:], attention="learned", first_maps=4, second_maps=8)
    whitening = Whitening()
    whitening.fit(X, 0.05)
    X = whitening(X)
    optimizer = torch.optim.Adam(network.parameters(), lr=0.01)
    for rows in torch.randint(len(X), (steps, 32)):
        optimizer.zero_grad()
        cross_entropy(network(X[rows]), y[rows]).backward()
        optimizer.step()
    weights = network.eval().attention(X[:1])
    return [weights[key].detach()[0, 0] * weights[key].shape[2] for key in ("temporal", "spatial")]


def noise():
    return torch.randn(1000, 4, 32), torch.arange(1000) % 2


def with_burst(X, y):
    phases = 2 * torch.pi * torch.rand(len(X), 1)
    X[:, 2] += 4 * y[:, None] * ENVELOPE * torch.sin(2 * torch.pi * 10 * TIMES + phases)
    return X, y


def test_it_finds_a_burst_of_random_phase():
    temporal, spatial = learn(*with_burst(*noise()))
    assert TIMES[temporal.argmax()] == pytest.approx(0.5, abs=0.08)
    assert spatial.argmax() == 2


def test_it_finds_a_channel_that_only_cancels_noise():
    X, y = noise()
    X[:, [0, 3]] += 4 * torch.randn(len(X), 1, 32)
    X[:, 0] += 1.5 * y[:, None] * ENVELOPE
    temporal, spatial = learn(X, y)
    assert TIMES[temporal.argmax()] == pytest.approx(0.5, abs=0.08)
    assert spatial[3] > 1.5 * spatial[1:3].max()


def test_only_training_epochs_without_any_difference_are_marked():
    silent = planted(size=0)[0]
    X, y = with_burst(*noise())
    burst = replace(silent, X=X[:240], y=y[:240])
    for data, alike in ((silent, True), (planted()[0], False), (burst, False)):
        network = STACNN(*data.X.shape[1:], attention="learned")
        network.prepare(data)
        assert bool(network.classes_alike) == alike
        assert network.temporal.weights().std() == 0, "preparing teaches attention nothing"


@pytest.mark.parametrize(
    ("kind", "keys"),
    [(STACNN, {"temporal", "spatial"}), (TACNN, {"temporal"}), (SACNN, {"spatial"}), (CNN, set())],
)
def test_an_ablation_lacks_its_gate_and_nothing_else(kind, keys):
    network, x = kind(4, 32, attention="learned"), torch.randn(3, 4, 32)
    assert set(network.attention(x)) == keys
    lacking = STACNN(4, 32, attention="learned").state_dict().keys() - network.state_dict().keys()
    assert lacking - {"classes_alike"} == {
        f"{key}.logits" for key in {"temporal", "spatial"} - keys
    }
    assert network.dropout.p == 0.25
    assert torch.equal(network.eval()(x), network(x))


@pytest.mark.parametrize("kind", [STACNN, TACNN, SACNN, CNN])
def test_attention_is_learned_unless_the_papers_is_asked_for(kind):
    networks = kind(4, 32), kind(4, 32, attention="paper")
    assert [(one.attention_kind, one.dropout.p) for one in networks] == [
        ("learned", 0.25),
        ("paper", 0.5),
    ]


def test_the_test_of_a_difference_keeps_its_level_and_finds_a_faint_response():
    silent, faint = ([planted(size=size, seed=n)[0] for n in range(60)] for size in (0, 0.7))
    assert sum(classes_differ(data.X, data.y) for data in silent) <= 3
    assert all(classes_differ(data.X, data.y) for data in faint[:10])


@pytest.mark.parametrize("shape", [(6, 1, 32), (6, 48, 32), (8, 3, 4), (5, 6, 32)])
def test_the_smallest_training_sets_give_a_finite_loss(shape):
    data, network = planted(*shape)[0], STACNN(*shape[1:])
    network.prepare(data)
    assert network.loss(data.X, data.y).isfinite()
