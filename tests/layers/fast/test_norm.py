import pytest
import torch

from stacnn.layers.fast.norm import keep_mask


@pytest.mark.parametrize("dropout", [0.5, 0.3, 0.9])
def test_masks_drop_the_stated_share_independently(dropout):
    torch.manual_seed(0)
    first, second = (keep_mask(torch.empty(200_001), dropout) for _ in range(2))
    assert first.unique().tolist() == [0, 1]
    assert float(first.mean()) == pytest.approx(1 - dropout, abs=0.004)
    for other in (second, first.roll(1), first.roll(64)):
        assert abs(torch.corrcoef(torch.stack([first, other]))[0, 1]) < 0.01
