"""The fast paths against the layer-by-layer oracles."""

import copy
from functools import partial

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional as F

from stacnn.layers.fast.norm import keep_mask
from stacnn.models import STACNN, EEGNet
from tests.models.plain import PlainEEGNet, PlainSTACNN

PAPERS = partial(STACNN, attention="paper")
CHANNELS = [1, 2, 3, 8, 19, 62, 306]


def sta_cnn_pair(n_channels, n_times, rng, dropout=0.0):
    first, second = rng.integers(1, n_times + 5), rng.integers(n_times // 3, n_times - 4)
    sizes = [int(first), int(second), int(rng.integers(1, 5))]
    temporal, spatial = (bool(on) for on in rng.random(2) < 0.7)
    model = PAPERS(
        n_channels,
        n_times,
        sfreq=1.0,
        **dict(zip(["first_kernel", "second_kernel", "pool"], sizes, strict=True)),
        temporal_attention=temporal,
        spatial_attention=spatial,
        dropout=dropout,
    )
    return model, PlainSTACNN(n_channels, n_times, sizes, temporal, spatial, dropout)


def eegnet_pair(n_channels, n_times, rng):
    first, pool1, second, pool2 = (int(n) for n in rng.integers(1, [n_times + 5, 5, 20, 5]))
    model = EEGNet(
        n_channels,
        n_times,
        sfreq=1.0,
        first_kernel=first,
        first_pool=pool1,
        second_kernel=second * pool1,
        second_pool=pool2 * pool1,
        dropout=0.0,
    )
    return model, PlainEEGNet(n_channels, n_times, (first, pool1, second, pool2), dropout=0.0)


def share_random_state(model, plain):
    for name, value in model.state_dict().items():
        if "norm" in name and value.is_floating_point():
            value.uniform_(0.5, 1.5) if name.endswith(("var", "weight")) else value.normal_(0, 0.3)
    plain.load_state_dict(model.state_dict())


def step(model, x):
    """Return the logits, every gradient and the state after one pass."""
    x = x.clone().requires_grad_()
    model.zero_grad()
    logits = model(x)
    F.cross_entropy(logits, torch.arange(len(x)) % 2).backward()
    gradients = {f"d {name}": value.grad for name, value in model.named_parameters()}
    return {"logits": logits, "d x": x.grad, **gradients, **copy.deepcopy(model.state_dict())}


def relative_error(found, expected):
    return float((found - expected).detach().norm() / expected.detach().norm())


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture
def always_fast(monkeypatch):
    monkeypatch.setattr("stacnn.layers.fast.sta_cnn.pays_off", lambda *_: True)
    monkeypatch.setattr(EEGNet, "_moments_pay_off", lambda *_: True)


def watch_convolutions(model):
    calls = []
    for layer in model.modules():
        if isinstance(layer, nn.Conv2d):
            layer.register_forward_hook(lambda *_: calls.append(1))
    return calls


@pytest.mark.usefixtures("always_fast")
@pytest.mark.parametrize("make_pair", [sta_cnn_pair, eegnet_pair])
@pytest.mark.parametrize("seed", range(14))
def test_outputs_gradients_and_statistics_agree_over_random_shapes(make_pair, seed):
    rng = np.random.default_rng(seed)
    n_channels = CHANNELS[seed % len(CHANNELS)]
    n_times = int(rng.integers(16, 40 if n_channels > 20 else 110))
    n_times += 150 * (seed == 1)
    batch = int(rng.integers(2, 5)) + 24 // n_channels
    model, plain = (net.double() for net in make_pair(n_channels, n_times, rng))
    share_random_state(model, plain)
    calls = watch_convolutions(model)
    for training, size in [(True, batch), (False, batch), (False, 1)]:
        x = 2 * torch.randn(size, n_channels, n_times, dtype=torch.float64) + 0.5
        found, expected = step(model.train(training), x), step(plain.train(training), x)
        torch.testing.assert_close(found, expected, rtol=1e-8, atol=1e-10)
    assert not calls


@pytest.mark.parametrize(("fast", "slow"), [(PAPERS, PlainSTACNN), (EEGNet, PlainEEGNet)])
@pytest.mark.parametrize("use_fast", [True, False])
def test_float32_agrees_on_smooth_signals(fast, slow, use_fast):
    model, plain = fast(8, 100, dropout=0.0, fast=use_fast), slow(8, 100, dropout=0.0).double()
    share_random_state(model, plain)
    x = torch.randn(16, 8, 100).cumsum(2) / 5
    found, expected = step(model, x), step(plain, x.double())
    for name in ("logits", "d x", "norm1.running_var", "norm2.running_var", "d norm2.weight"):
        assert relative_error(found[name], expected[name]) < 2e-5, name


@pytest.mark.usefixtures("always_fast")
def test_learned_attention_agrees_with_its_own_plain_layers():
    model, plain = (STACNN(8, 60, dropout=0.0, fast=fast).double() for fast in (True, False))
    share_random_state(model, plain)
    x, results = torch.randn(6, 8, 60, dtype=torch.float64), []
    for network in (model, plain):
        torch.manual_seed(1)  # of the background that the attention adds
        results.append(step(network, x))
    torch.testing.assert_close(*results, rtol=1e-8, atol=1e-10)


def test_bfloat16_follows_autocast_and_stays_close():
    model, plain = PAPERS(8, 100, dropout=0.0), PlainSTACNN(8, 100, dropout=0.0)
    share_random_state(model, plain)
    x = torch.randn(16, 8, 100)
    expected = step(plain, x)
    with torch.autocast("cpu", dtype=torch.bfloat16):
        found = step(model, x)
    assert 1e-4 < relative_error(found["logits"], expected["logits"]) < 0.03
    for name in ("d conv1.weight", "d conv2.weight", "d conv3.weight", "d x"):
        # Rounding changes which sample wins a few of the max pools.
        assert relative_error(found[name], expected[name]) < 0.25, name


@pytest.mark.parametrize(
    ("network", "shape", "options", "is_fast"),
    [
        (STACNN, (32, 8, 50), {}, True),
        (STACNN, (1, 62, 100), {}, True),
        (STACNN, (1, 4, 100), {}, False),
        (STACNN, (4, 8, 400), {"second_kernel": 0.025}, False),
        (STACNN, (32, 8, 50), {"fast": False}, False),
        (EEGNet, (32, 4, 50), {}, True),
        (EEGNet, (2, 1, 4000), {}, False),
        (EEGNet, (32, 4, 50), {"fast": False}, False),
    ],
)
def test_the_path_is_chosen_by_shape(network, shape, options, is_fast):
    model = network(*shape[1:], **options)
    calls = watch_convolutions(model)
    model(torch.randn(shape))
    assert (not calls) == is_fast


class SharedMask(nn.Module):
    """Dropout with the mask that the fast path draws from the same seed."""

    def forward(self, maps):
        mask = keep_mask(maps.permute(3, 1, 2, 0), 0.3).permute(3, 1, 2, 0)
        return maps * mask / 0.7


def test_dropout_agrees_given_the_same_mask():
    model, plain = PAPERS(5, 100, dropout=0.3).double(), PlainSTACNN(5, 100, dropout=0.3).double()
    plain.drop2 = SharedMask()
    share_random_state(model, plain)
    x = torch.randn(6, 5, 100, dtype=torch.float64)
    results = []
    for network in (model, plain):
        torch.manual_seed(1)
        results.append(step(network, x))
    torch.testing.assert_close(*results, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("network", [STACNN, PAPERS, EEGNet])
def test_passes_that_overlap_do_not_share_memory(network):
    model = network(8, 100).eval()
    first, second = torch.randn(2, 16, 8, 100, requires_grad=True)
    (alone,) = torch.autograd.grad(model(first).sum(), first)
    total = model(first).sum() + model(second).sum()
    for _ in range(2):
        assert torch.equal(torch.autograd.grad(total, first, retain_graph=True)[0], alone)


@pytest.mark.parametrize("network", [STACNN, PAPERS, EEGNet])
def test_a_seed_fixes_a_training_step(network):
    x = torch.randn(16, 8, 100)
    model = network(8, 100)
    results = []
    for seed in (1, 1, 2):
        torch.manual_seed(seed)
        results.append(step(copy.deepcopy(model), x))
    torch.testing.assert_close(results[0], results[1], rtol=0, atol=0)
    assert not torch.equal(results[0]["logits"], results[2]["logits"])


@pytest.mark.usefixtures("always_fast")
@pytest.mark.parametrize(("fast", "slow"), [(PAPERS, PlainSTACNN), (EEGNet, PlainEEGNet)])
def test_statistics_can_be_recomputed_as_a_cumulative_average(fast, slow):
    model, plain = fast(4, 100, dropout=0.0), slow(4, 100, dropout=0.0)
    share_random_state(model, plain)
    batches = torch.randn(3, 8, 4, 100) * torch.arange(1, 4).view(3, 1, 1, 1)
    for network in (model, plain):
        torch.optim.swa_utils.update_bn(batches, network)
    torch.testing.assert_close(model.state_dict(), plain.state_dict())


@pytest.mark.parametrize("network", [STACNN, PAPERS, EEGNet])
def test_other_devices_get_plain_convolutions(network):
    model = network(8, 100).to("meta")
    calls = watch_convolutions(model)
    assert model(torch.empty(4, 8, 100, device="meta")).shape == (4, 2)
    assert calls


@pytest.mark.parametrize("network", [STACNN, PAPERS, EEGNet])
def test_an_exported_graph_has_plain_convolutions_and_any_batch_size(network):
    model = network(8, 100).eval()
    shapes = ({0: torch.export.Dim("batch")},)
    program = torch.export.export(model, (torch.randn(4, 8, 100),), dynamic_shapes=shapes)
    assert "conv2d" in str(program.graph)
    x = torch.randn(7, 8, 100)
    torch.testing.assert_close(program.module()(x), model(x))


@pytest.mark.parametrize("network", [STACNN, PAPERS, EEGNet])
@pytest.mark.parametrize("n_times", [53, 71])  # sizes that no other test has put in the caches
def test_training_can_follow_scoring_in_inference_mode(network, n_times):
    model, x = network(8, n_times), torch.randn(32, 8, n_times)
    with torch.inference_mode():
        model.eval()(x)
    for training in (False, True):
        assert step(model.train(training), x)["d x"].any()
