from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.linalg import orth

from stacnn.layers import CCA
from stacnn.models.erpcca import ERPCCA
from stacnn.utils.errors import StacnnError
from tests.models.erpcca.speller import (
    N_CHANNELS,
    N_TIMES,
    PATTERN,
    SFREQ,
    WAVE,
    decode,
    spell,
    write_out,
)

DATA, TRIALS = spell()


def fitted(data=DATA, **options):
    model = ERPCCA(N_CHANNELS, N_TIMES, SFREQ, **options)
    model.fit(data)
    return model


def stacked(templates, contrast, continuous):
    parts = [DATA[DATA.groups == index] for index in range(len(TRIALS))]
    pairs = [
        write_out(part.X.numpy(), trial, part.y.numpy() == 1, templates, contrast, continuous)
        for part, trial in zip(parts, TRIALS, strict=True)
    ]
    return [np.vstack(column).astype(float) for column in zip(*pairs, strict=True)]


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize(("contrast", "adjusted"), [(False, True), (True, False), (True, True)])
@pytest.mark.parametrize("signal", ["impulse", "average"])
def test_equals_cca_on_the_written_out_model_signals(signal, contrast, adjusted, continuous):
    averages = [DATA.X[DATA.y == label].double().mean(0).T.numpy() for label in (0, 1)]
    templates = averages if signal == "average" else [np.eye(N_TIMES)] * 2
    if adjusted:
        templates = [template - template.mean(0) * (not continuous) for template in templates]
        templates[0] /= 3  # non-targets for each target
    X, Y = stacked(templates, contrast, continuous)
    Qx, Qy = orth(X - X.mean(0), 1e-9), orth(Y - Y.mean(0), 1e-9)
    left, r, right = np.linalg.svd(Qx.T @ Qy)
    A = np.linalg.lstsq(X - X.mean(0), Qx @ left[:, :3])[0] * np.sqrt(len(X) - 1)
    B = np.linalg.lstsq(Y - Y.mean(0), Qy @ right[:3].T, rcond=1e-9)[0]

    options = {"model_signal": signal, "contrast": contrast, "continuous": continuous}
    model = fitted(fisher_z=continuous, balance=adjusted, centre=adjusted, **options)
    np.testing.assert_allclose(model.correlations, r[:3], atol=1e-6)
    np.testing.assert_allclose(model.filters.abs(), np.abs(A.T), atol=1e-5)

    new, (trial,) = spell(1, seed=1)
    for lit, score in zip(new.codes.T.numpy(), decode(model, new)[0], strict=True):
        X, Y = write_out(new.X.numpy(), trial, lit, templates, contrast, continuous)
        r = np.diag(np.corrcoef((X @ A).T, (Y @ B).T), 3)
        assert score == pytest.approx((np.arctanh(r) if continuous else r).mean(), abs=1e-5)


def test_with_targets_only_both_model_signals_give_the_same_filters():
    impulse, average = (fitted(model_signal=s, contrast=False) for s in ("impulse", "average"))
    torch.testing.assert_close(impulse.filters, average.filters)
    impulse, average = (fitted(model_signal=s, contrast=True) for s in ("impulse", "average"))
    assert not torch.allclose(impulse.filters, average.filters, atol=0.01)


def test_contrast_is_chosen_where_targets_are_not_rare():
    even = DATA[DATA.codes[:, :2].any(1) & (DATA.groups % 4 < 2)]
    assert torch.equal(fitted(even).waves, fitted(even, contrast=True).waves)
    assert torch.equal(fitted().waves, fitted(contrast=False).waves)


def test_balancing_cancels_a_response_that_every_stimulus_evokes():
    shared = torch.zeros(N_CHANNELS, N_TIMES)
    shared[2, 2] = 20
    data = replace(DATA, X=DATA.X + shared)
    strongest = [
        int(fitted(data, contrast=True, balance=balance).filters[0].abs().argmax())
        for balance in (True, False)
    ]
    assert strongest == [0, 2]


def test_centring_keeps_the_offsets_of_epochs_from_becoming_a_wave():
    offsets = torch.randn(len(DATA), N_CHANNELS, 1, generator=torch.Generator().manual_seed(0))
    data = replace(DATA, X=DATA.X + 10 * offsets)
    centred, plain = (fitted(data, contrast=True, centre=c).waves[1, 0] for c in (True, False))
    assert abs(torch.cosine_similarity(plain, torch.ones(N_TIMES), 0)) > 0.9
    assert abs(np.corrcoef(centred, WAVE)[0, 1]) > 0.8


def test_the_continuous_form_recovers_the_planted_pattern_and_undoes_overlap():
    data, _ = spell(40, amplitude=4)
    found = fitted(data, continuous=True, contrast=False, n_components=1).components(data.X, data.y)
    assert np.corrcoef(found.patterns[0], PATTERN)[0, 1] > 0.99
    plain = fitted(data, contrast=False, n_components=1).waves[1, 0]
    assert np.corrcoef(found.waves[0], WAVE)[0, 1] > max(0.995, np.corrcoef(plain, WAVE)[0, 1])


def test_components_are_kept_by_count_p_value_and_correlation():
    X, Y = stacked([np.eye(N_TIMES)] * 2, contrast=False, continuous=True)
    reference = CCA().fit(torch.from_numpy(X), torch.from_numpy(Y))
    p, r = reference.significance().p_chi2, reference.correlations.tolist()

    def count(**limits):
        options = {"n_components": None, "continuous": True, "contrast": False} | limits
        return len(fitted(**options).filters)

    assert (count(), count(n_components=2), count(n_components=9)) == (5, 2, 5)
    assert (count(p_value=p[1] * 0.999), count(p_value=p.max() * 1.001)) == (1, 5)
    assert (count(min_correlation=r[2] * 1.001), count(min_correlation=r[2] * 0.999)) == (2, 3)
    assert count(min_correlation=1) == 1


def test_best_channels_are_the_planted_ones():
    model = fitted(spell(40)[0], best_channels=3, n_components=1, shrinkage=0.1)
    assert model.filters[0].nonzero().flatten().tolist() == [0, 1, 3]


def test_full_shrinkage_makes_the_filter_the_difference_topography():
    signed = (DATA.X.double() * (2 * DATA.y - 1)[:, None, None]).sum(0)
    mean_part = DATA.X.double().mean((0, 2))[:, None] * (2 * DATA.y - 1).sum()
    topography = torch.linalg.svd(signed - mean_part).U[:, 0]
    found = fitted(shrinkage=1, contrast=True, balance=False, centre=False).filters[0].double()
    assert abs(torch.cosine_similarity(found, topography, 0)) > 0.99


def test_flat_training_data_is_refused():

    with pytest.raises(StacnnError, match="no variance"):
        fitted(replace(DATA, X=0 * DATA.X))
