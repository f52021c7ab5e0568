import numpy as np
import pytest
from scipy.signal import lfilter

from stacnn.preprocessing.ica import fit_ica
from stacnn.utils.errors import StacnnError

NAMES = ["FP1", "Fp2", "Fz", "Cz", "C3", "C4", "Pz", "P3", "P4", "Oz"]
SHAPE = (80, 128)
BLINK = np.array([1.0, 0.95, 0.4, 0.15, 0.1, 0.1, 0.05, 0.02, 0.02, 0.0])


def brain(rng):
    sources = lfilter([1], [1, -0.5], rng.uniform(-1, 1, (SHAPE[0], 9, SHAPE[1])))
    mixing = rng.normal(size=(10, 9))
    mixing[:2] *= 0.3
    return mixing @ sources


def blinks(rng):
    centres = rng.uniform(10, 118, (SHAPE[0], 1))
    bumps = np.exp(-(((np.arange(SHAPE[1]) - centres) / 8) ** 2))
    return 30 * bumps * (rng.random((SHAPE[0], 1)) < 0.15)


def error_left(cleaning, clean, artefact):
    error = cleaning.matrix @ (clean + artefact) - clean
    return error.var() / artefact.var()


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_blinks_are_removed_from_later_data_in_any_unit(unit):
    rng = np.random.default_rng(0)
    training = brain(rng) + BLINK[:, None] * blinks(rng)[:, None]
    cleaning = fit_ica(training * unit, NAMES, 128.0, seed=0)
    assert len(cleaning.reasons) == 1
    assert "spectrum like that of FP1" in cleaning.reasons[0]
    assert abs(np.corrcoef(cleaning.patterns[0], BLINK)[0, 1]) > 0.99
    clean = brain(np.random.default_rng(0))[::-1]
    assert error_left(cleaning, clean, BLINK[:, None] * blinks(rng)[:, None]) < 0.02


def test_a_heartbeat_is_found_by_kurtosis_without_channel_names():
    rng = np.random.default_rng(1)
    beats = np.zeros(SHAPE)
    beats[np.arange(SHAPE[0]), rng.integers(0, SHAPE[1], SHAPE[0])] = 40
    clean, artefact = brain(rng), rng.normal(size=(10, 1)) * beats[:, None]
    cleaning = fit_ica(clean + artefact, [str(i) for i in range(10)], 128.0, seed=0)
    assert len(cleaning.reasons) == 1
    assert "kurtosis" in cleaning.reasons[0]
    assert error_left(cleaning, clean, artefact) < 0.02


def test_a_loose_electrode_is_found_by_entropy():
    rng = np.random.default_rng(2)
    X = brain(rng)
    X[:4, 5] += 50 * rng.normal(size=(4, SHAPE[1]))
    cleaning = fit_ica(X, NAMES, 128.0, seed=0)
    assert ["entropy" in reason for reason in cleaning.reasons] == [True]
    assert np.abs(cleaning.patterns[0]).argmax() == 5


def test_clean_data_of_deficient_rank_is_left_alone():
    X = brain(np.random.default_rng(3))
    X -= X.mean(1, keepdims=True)
    X[:, 7] = 0
    cleaning = fit_ica(X, NAMES, 128.0, seed=0)
    assert cleaning.patterns.shape == (0, 10)
    np.testing.assert_array_equal(cleaning.matrix, np.eye(10))


def test_one_channel_is_refused():
    with pytest.raises(StacnnError, match=r"at least 2 independent channels.*data\.ica=false"):
        fit_ica(brain(np.random.default_rng(0))[:, :1], ["Cz"], 128.0, seed=0)
