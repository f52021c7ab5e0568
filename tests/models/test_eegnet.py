import pytest
import torch

from stacnn.models import EEGNet
from stacnn.utils.errors import StacnnError


@pytest.mark.parametrize(("n_channels", "expected"), [(64, 2258), (8, 1362)])
def test_parameter_count(n_channels, expected):
    assert sum(value.numel() for value in EEGNet(n_channels, 128).parameters()) == expected


def test_every_layer_has_the_authors_shape():
    model = EEGNet(62, 100, fast=False)
    seen = []
    for name, layer in model.named_children():
        if name != "dropout" and "norm" not in name:
            layer.register_forward_hook(
                lambda _, __, output, name=name: seen.append((name, *output.shape[1:]))
            )
    model(torch.zeros(2, 62, 100))
    assert seen == [
        ("temporal", 8, 62, 100),
        ("spatial", 16, 1, 100),
        ("pool1", 16, 1, 25),
        ("depthwise", 16, 1, 25),
        ("pointwise", 16, 1, 25),
        ("pool2", 16, 1, 3),
        ("classifier", 2),
    ]


@pytest.mark.parametrize(
    ("sfreq", "expected"), [(128, (64, 4, 16, 8)), (256, (128, 8, 16, 8)), (32, (16, 1, 16, 8))]
)
def test_kernels_follow_the_rate(sfreq, expected):
    model = EEGNet(4, sfreq, sfreq=sfreq)
    layers = (model.temporal, model.pool1, model.depthwise, model.pool2)
    assert tuple(layer.kernel_size[1] for layer in layers) == expected
    assert model.features(torch.zeros(2, 4, sfreq)).shape == (2, model.n_features) == (2, 64)


def test_max_norm_shortens_long_weights_only():
    model = EEGNet(4, 32)
    model.spatial.weight.data.fill_(0.1)[0] = 3.0
    model.classifier.weight.data.fill_(1.0)
    model.classifier.bias.data.fill_(5.0)
    model.constrain()
    torch.testing.assert_close(model.spatial_filters()[0], torch.full((4,), 0.5))
    torch.testing.assert_close(model.spatial_filters()[1:], torch.full((15, 4), 0.1))
    torch.testing.assert_close(model.classifier.weight.norm(dim=1), torch.full((2,), 0.25))
    assert model.classifier.bias.tolist() == [5.0, 5.0]


def test_a_window_shorter_than_the_pools_is_refused():
    with pytest.raises(StacnnError, match=r"pools over 32 samples, and the epochs have 31"):
        EEGNet(8, 31)
