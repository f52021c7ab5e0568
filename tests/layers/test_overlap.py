import pytest
import torch

from stacnn.layers.overlap import overlap_counts, separate_responses


def response(label, samples):
    return (1 + label) * torch.exp(-(((samples - 8 - 5 * label) / 2.5) ** 2))


@pytest.mark.parametrize(("whole", "tolerance"), [(True, 1e-4), (False, 0.01)])
def test_overlapping_responses_are_separated(whole, tolerance):
    generator = torch.Generator().manual_seed(0)
    onsets = (3 + 4 * torch.rand(150, generator=generator, dtype=torch.float64)).cumsum(0)
    onsets = onsets.round() if whole else onsets
    y = (torch.rand(150, generator=generator) < 0.3).long()
    samples = torch.arange(24.0)
    X = response(y, (onsets[:, None] + samples)[..., None] - onsets).sum(2)[:, None]
    expected = response(torch.arange(2)[:, None], samples).double()

    order = torch.randperm(150, generator=generator)
    found = separate_responses(X[order], y[order], overlap_counts(onsets[order], y[order], 24))
    torch.testing.assert_close(found[:, 0], expected, atol=tolerance, rtol=0)
    assert (X[y == 1].mean(0) - expected[1]).abs().max() > 1
