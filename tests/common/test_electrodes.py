import numpy as np

from stacnn.common.electrodes import electrode_directions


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
