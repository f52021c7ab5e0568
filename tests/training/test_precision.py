import pytest
import torch

from stacnn.models import STACNN, EEGNet
from stacnn.training.trainer import make_trainer


@pytest.mark.parametrize(
    ("asked", "network", "capabilities", "expected"),
    [
        ("auto", STACNN(4, 40), {"avx512_bf16": True}, "bf16-mixed"),
        ("auto", STACNN(4, 40), {"avx512_bf16": False, "avx2": True}, "32-true"),
        ("auto", STACNN(4, 40, fast=False), {"avx512_bf16": True}, "32-true"),
        ("auto", EEGNet(4, 40), {"avx512_bf16": True}, "32-true"),
        ("32-true", STACNN(4, 40), {"avx512_bf16": True}, "32-true"),
    ],
)
def test_auto_lowers_the_precision_only_where_that_is_faster(
    monkeypatch, asked, network, capabilities, expected
):
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: capabilities, raising=False)
    trainer = make_trainer({"accelerator": "cpu", "precision": asked}, [], network=network)
    assert trainer.precision == expected
