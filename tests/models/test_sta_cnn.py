import pytest
import torch

from stacnn.models import STACNN
from stacnn.models.base import Attends
from stacnn.utils.errors import StacnnError


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def test_every_layer_has_the_shape_of_table_1():
    model = STACNN(62, 100, attention="paper", fast=False)
    seen = []
    for name, layer in model.named_children():
        layer.register_forward_hook(
            lambda _, inputs, output, name=name: seen.append(
                (name, tuple(inputs[0].shape[1:]), tuple(output.shape[1:]))
            )
        )
    model(torch.randn(2, 62, 100))
    assert seen == [
        ("pad", (1, 62, 100), (1, 62, 149)),
        ("conv1", (1, 62, 149), (16, 62, 100)),
        ("norm1", (16, 62, 100), (16, 62, 100)),
        ("temporal", (16, 100), (16, 100)),
        ("conv2", (16, 62, 100), (32, 62, 50)),
        ("norm2", (32, 62, 50), (32, 62, 50)),
        ("dropout", (32, 62, 50), (32, 62, 50)),
        ("spatial", (32, 62), (32, 62)),
        ("conv3", (32, 62, 50), (4, 1, 50)),
        ("norm3", (4, 1, 50), (4, 1, 50)),
        ("pool", (4, 1, 50), (4, 1, 10)),
        ("dropout", (4, 1, 10), (4, 1, 10)),
        ("classifier", (40,), (2,)),
    ]
    assert model.pad.padding == (24, 25, 0, 0)
    assert model.dropout.p == 0.5


def test_kernels_in_seconds_follow_the_rate():
    seconds = {"first_kernel": 0.25, "second_kernel": 0.255, "pool": 0.025}
    for sfreq, expected in [(200, (50, 51, 5)), (400, (100, 102, 10))]:
        model = STACNN(4, sfreq // 2, sfreq=sfreq, **seconds)
        layers = (model.conv1, model.conv2, model.pool)
        assert tuple(layer.kernel_size[1] for layer in layers) == expected


@pytest.mark.parametrize("temporal", [True, False])
@pytest.mark.parametrize("spatial", [True, False])
def test_attention_is_a_distribution_and_each_kind_can_be_switched_off(temporal, spatial):
    switches = {"temporal_attention": temporal, "spatial_attention": spatial}
    model = STACNN(8, 60, attention="paper", **switches).eval()
    for name, value in model.named_parameters():
        if "expand" in name:
            torch.nn.init.normal_(value)
    x = torch.randn(6, 8, 60)
    weights = model.attention(x)
    expected = {"temporal": (6, 16, 60)} if temporal else {}
    expected |= {"spatial": (6, 32, 8)} if spatial else {}
    assert isinstance(model, Attends)
    assert {name: value.shape for name, value in weights.items()} == expected
    for value in weights.values():
        torch.testing.assert_close(value.sum(2), torch.ones(value.shape[:2]))
        assert value.min() > 0
    model.fast = False
    torch.testing.assert_close(weights, model.attention(x))


def test_spatial_filters_recover_a_planted_one():
    model = STACNN(6, 40, attention="paper")
    planted = torch.tensor([0.0, 0.8, 0.0, -0.6, 0.0, 0.0])
    model.conv3.weight.data = (torch.randn(4, 32, 1) * planted)[..., None]
    torch.testing.assert_close(model.spatial_filters(), planted.expand(4, 6))


@pytest.mark.parametrize(("n_channels", "n_times"), [(1, 1), (1, 2), (3, 7), (306, 21)])
@pytest.mark.parametrize("batch", [0, 1, 3])
def test_any_shape_is_scored(n_channels, n_times, batch):
    logits = STACNN(n_channels, n_times).eval()(torch.randn(batch, n_channels, n_times))
    assert logits.shape == (batch, 2)
    assert logits.isfinite().all()


def test_a_flat_signal_gives_finite_gradients():
    model = STACNN(4, 40)
    model.loss(torch.zeros(32, 4, 40), torch.arange(32) % 2).backward()
    assert all(value.grad.isfinite().all() for value in model.parameters())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"second_kernel": 0.6}, "model.second_kernel and model.pool need 120 samples"),
        ({"first_kernel": 0}, "model.first_kernel must be a number, above 0"),
        ({"dropout": 1.0}, "model.dropout"),
        ({"reduction": 2.5}, "model.reduction must be a whole number"),
        ({"temporal_attention": "no"}, "model.temporal_attention"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(StacnnError, match=message):
        STACNN(8, 100, **options)


def test_epochs_of_another_shape_are_refused():
    with pytest.raises(StacnnError, match=r"\(batch, 8, 100\); got \(2, 100, 8\)"):
        STACNN(8, 100)(torch.zeros(2, 100, 8))


def test_a_subclass_can_change_the_features():
    class Doubled(STACNN):
        def features(self, x):
            return 2 * super().features(x)

    model, x = Doubled(4, 40).eval(), torch.randn(3, 4, 40)
    torch.testing.assert_close(model(x), model.classifier(2 * STACNN.features(model, x)))
