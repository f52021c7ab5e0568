import pytest
import torch

from stacnn.models.auto import Auto
from stacnn.models.auto.matched_filter import MatchedFilter
from stacnn.models.toeplitz_lda import ToeplitzLDA
from tests.models.planted import auc, fit, planted, scores


def test_the_prior_beats_plain_means_on_a_weak_response():
    train, test = (planted(n, 16, size=0.45, seed=n)[0] for n in (200, 2000))
    denoised, plain = MatchedFilter(16, 32, 40.0), ToeplitzLDA(16, 32)
    denoised.fit(train)
    plain.fit(train)
    assert auc(denoised, test) > auc(plain, test) + 0.04


def test_artefacts_neither_spoil_the_fit_nor_count_as_evidence():
    train, test = (planted(400, size=0.8, seed=seed)[0] for seed in (0, 1))
    clean, spoilt = MatchedFilter(6, 32, 40.0), MatchedFilter(6, 32, 40.0)
    clean.fit(train)
    train.X[::9] += 30 * planted(45, size=0, seed=2)[0].X
    spoilt.fit(train)
    assert auc(spoilt, test) > auc(clean, test) - 0.02
    assert scores(spoilt, 30 * test.X).abs().mean() < 0.2 * scores(spoilt, test.X).abs().mean()


def test_a_rhythm_of_random_phase_is_found():
    def with_alpha(seed):
        data, _ = planted(size=0, seed=seed)
        phases = 7 * torch.rand(240, 1, generator=torch.Generator().manual_seed(seed))
        data.X[:, 2] += data.y[:, None] * torch.sin(2 * torch.pi * torch.arange(32) / 4 + phases)
        return data

    model, test = fit("auto", with_alpha(0)), with_alpha(1)
    assert auc(model.linear, test) < 0.65
    assert auc(model, test) > 0.85


def test_the_blend_follows_the_evidence_and_never_turns_a_member_round():
    y = torch.arange(2000) % 2
    noise = 2 * torch.randn(2000, 3, generator=torch.Generator().manual_seed(0))
    model = Auto(1, 10)
    model.combine(noise + (y[:, None] - 0.5) * torch.tensor([0.0, 4.0, -4.0]), y)
    assert model.weights[1] > 0.8
    assert 0 < model.weights[0] < 0.2
    assert 0 < model.weights[2] < 0.1


def test_fast_epochs_are_resampled_without_aliasing():
    model = Auto(1, 256, sfreq=256.0)
    slow, fast = (torch.sin(2 * torch.pi * hz * torch.arange(256) / 256) for hz in (5, 60))
    # Each new sample stands in the middle of the four that it replaces.
    expected = torch.sin(2 * torch.pi * 5 * (torch.arange(64) + 0.375) / 64)
    found = model.view(0, (slow + fast)[None, None])[0, 0]
    torch.testing.assert_close(found[4:-4], expected[4:-4], atol=0.03, rtol=0)


@pytest.mark.parametrize(("sfreq", "n_times"), [(10.0, 5), (500.0, 250), (20.0, 80)])
def test_other_windows_and_rates(sfreq, n_times):
    train, test = (planted(80, 3, n_times, sfreq=sfreq, size=4, seed=s)[0] for s in (0, 1))
    assert auc(fit("auto", train, sfreq=sfreq), test) > 0.9
