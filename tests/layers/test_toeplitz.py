import torch

from stacnn.layers import toeplitz


def test_iterating_gives_the_dense_solution(monkeypatch):
    generator = torch.Generator().manual_seed(0)
    noise = torch.randn(50, 5, 20, generator=generator, dtype=torch.float64).cumsum(2)
    noise[:, 1] += noise[:, 0].roll(2, 1)
    noise[:, 3] = 0
    blocks = toeplitz.lag_covariances(noise)
    dense = toeplitz.solve_block_toeplitz(blocks, noise[0])
    monkeypatch.setattr(toeplitz, "_DENSE_LIMIT", 0)
    iterated = toeplitz.solve_block_toeplitz(blocks, noise[0])
    torch.testing.assert_close(iterated, dense, atol=1e-6, rtol=0)
    assert not dense[3].any()
