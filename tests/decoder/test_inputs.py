import mne
import numpy as np
import pytest

from stacnn import Decoder, StacnnError
from stacnn.simulation import simulate
from tests.decoder.test_decoder import SPELLER, write_table
from tests.planted import NAMES, raw_of, speller
from tests.runs import TINY, table, train

LIVE = speller("=B+", seed=1)
SIGNAL, ONSETS, CODES = LIVE.signal.get_data(), LIVE.events["onset"], LIVE.events["code"]
CUT = np.stack([SIGNAL[:, start - 64 : start + 192] for start in (128 * ONSETS).astype(int)])


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    files = write_table(speller(), folder / "first.csv")
    train(folder / "run", "data=recordings", "data.offset=0.125", files=files, **SPELLER)
    return Decoder.load(folder / "run")


def test_unmarked_epochs_score_alike_in_every_form_and_spell_nothing(decoder, tmp_path):
    np.savez(tmp_path / "cut.npz", X=CUT, sfreq=128, tmin=-0.5, ch_names=NAMES, unit="V")
    strange = np.c_[np.arange(72), np.zeros(72, int), 50 + np.arange(72) % 2]
    predictions = [
        decoder.predict(tmp_path / "cut.npz"),
        decoder.predict(CUT, tmin=np.float32(-0.5)),
        decoder.predict(mne.EpochsArray(CUT, LIVE.signal.info, tmin=-0.5, verbose="error")),
        decoder.predict(mne.EpochsArray(CUT, LIVE.signal.info, strange, -0.5, verbose="error")),
    ]
    continuous = decoder.predict(SIGNAL, onsets=ONSETS).scores
    for prediction in predictions:
        assert prediction.selections is None
        np.testing.assert_allclose(prediction.scores, predictions[0].scores, atol=1e-4)
        assert np.corrcoef(prediction.scores, continuous)[0, 1] > 0.98


def test_the_unit_applies_to_an_mne_object_and_leaves_it_as_it_was(decoder):
    raw = raw_of(1e6 * SIGNAL)
    assert decoder.predict(raw, onsets=ONSETS, codes=CODES, unit="uV").text == "=B+"
    np.testing.assert_array_equal(raw.get_data(), 1e6 * SIGNAL)


def test_the_speller_of_an_array_can_be_described(decoder):
    layout = {"layout": ["abc", "def", "ghi"]}
    assert decoder.predict(SIGNAL, onsets=ONSETS, codes=CODES, reading=layout).text == "gbh"
    assert decoder.predict(CUT, tmin=-0.5, codes=CODES, reading={"repetitions": 4}).text == "=B+"


def test_a_spoilt_first_epoch_does_not_end_a_closed_loop(decoder):
    signal = SIGNAL[:, :400].copy()
    signal[:, 300] = np.nan
    with pytest.warns(UserWarning, match="missing samples"):
        ranking = decoder.decode_selection(signal, ONSETS[:2], CODES[:2])
    assert (ranking.n_stimuli, ranking.stop) == (0, False)


def test_a_hole_in_one_channel_is_bridged_in_a_closed_loop(decoder):
    signal = SIGNAL[:, :400].copy()
    whole = decoder.decode_selection(signal, ONSETS[:2], CODES[:2])
    signal[0, 300] = np.nan
    with pytest.warns(UserWarning, match="bridged"):
        ranking = decoder.decode_selection(signal, ONSETS[:2], CODES[:2])
    assert ranking.n_stimuli == whole.n_stimuli == 1
    np.testing.assert_allclose(ranking.probabilities, whole.probabilities, atol=0.02)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"codes": ["row"] * 72}, "codes must be numbers"),
        ({"codes": CODES + 0.5}, "whole numbers"),
        ({"codes": -CODES}, "whole numbers"),
        ({"onsets": ["now"] * 72}, "onsets must be numbers"),
        ({"sfreq": 0}, "sfreq must be"),
    ],
)
def test_values_of_the_wrong_kind_are_named(decoder, change, words):
    with pytest.raises(StacnnError, match=words):
        decoder.decode_selection(SIGNAL, **{"onsets": ONSETS, "codes": CODES} | change)


def test_two_stages_are_told_apart_by_their_codes(tmp_path):
    train(tmp_path, "data=two_stage", *TINY, "data.simulation.selections=30")
    decoder = Decoder.load(tmp_path)
    test = simulate(subject=1, paradigm="two_stage", selections=30, runs=2, channels=4)[-1]
    given = {"source": test.signal, "onsets": test.events["onset"]}
    scores = decoder.predict(**given, codes=test.events["code"]).scores
    np.testing.assert_allclose(scores, table(tmp_path)["score"], atol=1e-4)
    with pytest.raises(StacnnError, match="a model for each stage"):
        decoder.predict(**given)
