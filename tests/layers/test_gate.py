import pytest
import torch

from stacnn.layers.gate import Gate, apply_gates, background


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def uneven(size, axis, budget):
    gate = Gate(size, axis, budget)
    torch.nn.init.normal_(gate.logits, std=0.15)
    return gate.requires_grad_(False)


def test_the_ratio_of_signal_to_background_is_the_budget_times_the_weight():
    gate, x = uneven(6, 2, budget=2.0), torch.randn(8000, 1, 6)
    mixed, kept = apply_gates(x, [gate]), apply_gates(x, [gate.eval()])
    ratio = kept.var(0) / (mixed - kept).var(0)
    torch.testing.assert_close(ratio[0], 2.0 * 6 * gate.weights(), rtol=0.08, atol=0)
    torch.testing.assert_close(mixed.var(0), torch.ones(1, 6), rtol=0.06, atol=0)


def test_the_shares_of_times_and_channels_multiply():
    gates = [uneven(5, 2, 2.0).eval(), uneven(3, 1, 4.0).eval()]
    over_time, over_channels = 10 * gates[0].weights(), 12 * gates[1].weights()
    expected = torch.outer(over_channels / (1 + over_channels), over_time / (1 + over_time))
    torch.testing.assert_close(apply_gates(torch.ones(1, 3, 5), gates)[0] ** 2, expected)


def test_background_is_another_epoch_with_all_channels_rolled_alike():
    x = torch.randn(5, 3, 7)
    for row, found in enumerate(background(x)):
        others = x[torch.arange(5) != row]
        rolls = torch.cat([sign * others.roll(n, 2) for n in range(7) for sign in (1, -1)])
        assert (rolls == found).all(2).all(1).any()


def test_a_shut_gate_has_finite_gradients():
    gate = Gate(4, 2, 6.0, smoothing=1.0)
    gate.logits.data = torch.tensor([100.0, 0, -100, -100])
    apply_gates(torch.randn(1, 2, 4), [gate]).square().sum().backward()
    assert gate.logits.grad.isfinite().all()
