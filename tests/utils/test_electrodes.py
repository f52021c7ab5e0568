import numpy as np
import pytest

from stacnn.utils.electrodes import electrode_directions, find_names


def test_spellings_of_one_electrode_find_one_place():
    for spellings in (
        ["FC5", "Fc5.", "EEG FC5-REF", "RAW_FC5"],
        ["Fz", "FZ", "Fz.."],
        ["T7", "T3"],
    ):
        found = electrode_directions(spellings)
        assert np.isfinite(found).all()
        assert (found == found[0]).all()


def test_axes_and_unknown_names():
    top, left, back, unknown = electrode_directions(["Cz", "T9", "Iz", "EEG 001"])
    np.testing.assert_allclose([top, left, back], [[0, 0, 1], [-1, 0, 0], [0, -1, 0]], atol=1e-3)
    assert np.isnan(unknown).all()


@pytest.mark.parametrize(
    ("wanted", "names", "expected"),
    [
        (["T3", "T6", "Pz"], ["EEG Pz-REF", "P8", "t7."], [2, 1, 0]),
        (["TP9", "AF3", "C3"], ["C3-A2", "EEG.AF3", "RAW_TP9"], [2, 1, 0]),
        (["T7", "T3"], ["T3", "T7"], [1, 0]),
        (["T3", "T7"], ["T7"], [None, 0]),  # one channel cannot be both
        (["C3"], ["C3-A1", "C3-A2"], [None]),
        (["Fp1", "T9", "EEG"], ["Fp1-F7", "A1", "RAW"], [None] * 3),
    ],
)
def test_an_electrode_is_found_under_its_other_names(wanted, names, expected):
    assert find_names(wanted, names) == expected
