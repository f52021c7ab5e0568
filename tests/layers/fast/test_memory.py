import torch

from stacnn.layers.fast.memory import empty

SHAPE = (300, 400)


def test_memory_is_reused_only_after_the_last_view_of_it_has_gone():
    first = empty(*SHAPE, dtype=torch.float32).fill_(1.0)
    address, view = first.data_ptr(), first[:2]
    del first
    second = empty(*SHAPE, dtype=torch.float32).fill_(2.0)
    assert second.data_ptr() != address
    assert (view == 1).all()
    del view
    assert empty(*SHAPE, dtype=torch.float32).data_ptr() == address


def test_memory_is_aligned_so_that_products_round_the_same_way_each_run():
    blocks = [empty(300, 400 + extra, dtype=torch.bfloat16) for extra in range(5)]
    assert all(block.data_ptr() % 64 == 0 for block in blocks)
