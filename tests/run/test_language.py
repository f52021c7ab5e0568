"""The language model and earlier texts in runs, in replays and in the saved decoder."""

from dataclasses import replace

import numpy as np
import pytest

from stacnn import Decoder, Speller, StacnnError
from stacnn.decoder.language_model import language_prior
from stacnn.spelling.flashing import next_code
from stacnn.spelling.language import LanguagePrior
from stacnn.spelling.observations import Observation
from stacnn.spelling.selector import Selector
from stacnn.spelling.stimulus import stimuli_of
from tests.planted import CODEBOOK
from tests.run.test_replay import STOPS, arrays, run

pytestmark = pytest.mark.slow

NAME = "distilbert/distilgpt2"
TEXT = "FADEBEEFFACEDEAD"  # a word a recording
KEYS = ("model=shrinkage_lda", "protocol.calibration=4", "protocol.stop_threshold=0.99")


@pytest.fixture(scope="module")
def with_model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("language")
    words = ["decision.language=en", f"decision.language_model={NAME}"]
    metrics, symbols = run(folder, arrays(4, TEXT), *KEYS, *words)
    return metrics, symbols, Decoder.load(folder / "out")


def test_the_model_acts_in_a_replay_and_in_any_other_protocol(with_model, tmp_path):
    metrics, symbols, _ = with_model
    assert metrics["dynamic_stopping"]["language"] == f"en + {NAME}"
    plain = run(tmp_path / "a", arrays(4, TEXT), *KEYS, "decision.language=en")[1]
    assert not symbols[STOPS].equals(plain[STOPS])
    assert symbols["confidence"].equals(plain["confidence"])

    keys = ["model=shrinkage_lda", "protocol=holdout"]
    without, alone = (
        run(tmp_path / str(len(more)), arrays(4, TEXT), *keys, *more)[1]
        for more in ([], [f"decision.language_model={NAME}"])
    )
    assert not alone[STOPS].equals(without[STOPS])


def test_the_saved_decoder_types_with_the_prior_of_its_run(with_model):
    decoder = with_model[2]
    speller = Speller(decoder)
    speller.typed = "BEE"
    expected = language_prior("en", NAME)(tuple("BEE"), decoder.symbols)
    np.testing.assert_allclose(speller.selector.probabilities, expected, atol=1e-5)
    own = Speller(decoder, language=lambda _, symbols: [1] * len(symbols))
    assert own.selector.language.name == f"the user's own + {NAME}"
    assert Speller(decoder, language_model=False).selector.language is None


def test_a_decoder_types_on_where_its_model_is_missing(with_model, tmp_path):
    moved = Decoder(replace(with_model[2].contents, language_model=str(tmp_path / "gone")))
    with pytest.warns(UserWarning, match="not on this machine"):
        assert Speller(moved).selector.language.name == "en"


def test_earlier_texts_save_flashes_and_stay_out_of_the_decoder(tmp_path):
    (texts := tmp_path / "diary.txt").write_text("Beef face dead. " * 5, encoding="utf-8")
    plain = run(tmp_path / "a", arrays(4, TEXT), *KEYS)[1]
    taught = run(tmp_path / "b", arrays(4, TEXT), *KEYS, f"decision.earlier_texts={texts}")[1]
    assert taught["stopped_flashes"].sum() < plain["stopped_flashes"].sum()
    assert Speller(Decoder.load(tmp_path / "b" / "out")).selector.language is None
    with pytest.raises(StacnnError, match="text file or a list"):
        run(tmp_path / "c", arrays(4, TEXT), *KEYS, "decision.earlier_texts=3")


def test_a_recording_of_adaptive_flashes_trains_as_any_other(tmp_path):
    """Its selections differ in length, and some end before every code has flashed."""
    person, rng, stimuli = arrays(4), np.random.default_rng(0), stimuli_of(CODEBOOK)
    selector = Selector(CODEBOOK.symbols, threshold=0.99, language=LanguagePrior("en"))
    flashes, text = [], "FADE_BEEF_FACE_DEAD_" * 2
    for number, symbol in enumerate(text):
        selector.new_selection()
        shown = []
        while selector.is_open:
            shown.append(code := next_code(selector, stimuli, shown, rng))
            label = int(stimuli[code].lit[CODEBOOK.symbols.index(symbol)])
            selector.add(Observation(stimuli[code], rng.normal(6.25 * (label - 0.5), 2.5)))
            flashes.append((number, code, label))
    selection, code, y = np.transpose(flashes)
    assert min(len(set(code[selection == number])) for number in range(len(text))) < 6
    X = rng.normal(0, 1, (len(y), *person["X"].shape[1:]))
    X[y == 1, 2, 8:12] += 2
    person |= {"X": X, "y": y, "code": code, "selection": selection, "run": selection // 10}
    metrics, symbols = run(tmp_path, person, "model=shrinkage_lda", "protocol=holdout")
    assert metrics["auc"] > 0.9
    assert (symbols["decoded"] == list(text[-len(symbols) :])).mean() > 0.7
