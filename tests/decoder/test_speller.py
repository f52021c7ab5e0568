from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from stacnn import Decoder, Speller, StacnnError
from stacnn.decoder.stored import Contents
from stacnn.io import ReadOptions
from stacnn.paradigms.codebook import Codebook
from stacnn.spelling.symbols import decode, stop_selections
from tests.planted import CODEBOOK, epochs_of, fit, oddball, speller

FORMAT1 = Path(__file__).parent / "format1"


def decoder_of(epochs, model="toeplitz_lda", init=None):
    stages = epochs.column("stage")
    pipelines = {
        int(stage): fit(epochs[stages == stage], model, init=init).pipeline
        for stage in np.unique(stages)
    }
    about = {"reading": ReadOptions(), "recorded_sfreq": 128, "stop_threshold": 0.95}
    return Decoder(Contents.of(epochs, np.arange(len(epochs)), {"": pipelines}, **about))


def staged(recording):
    """Rows and columns as two stages."""
    recording.events["stage"] = 1 + (recording.events["code"] > 3)
    return recording


def play(player, epochs):
    decisions = []
    for rows in epochs.table.groupby("trial").indices.values():
        player.new_selection()
        for row in rows:
            decision = player.add_epoch(
                epochs.X[row], epochs.column("code")[row], epochs.clock[row]
            )
        decisions.append(player.finish() or decision)
    return decisions


@pytest.fixture(scope="module")
def decoder():
    return decoder_of(epochs_of(speller()))


@pytest.fixture(scope="module")
def later():
    return epochs_of(speller("FADE_CAB", seed=1, repetitions=6, size=10))


@pytest.mark.parametrize(
    ("model", "make"), [("toeplitz_lda", lambda r: r), ("erpcca", lambda r: r), ("erpcca", staged)]
)
def test_a_speller_stops_where_a_run_does(model, make):
    decoder = decoder_of(epochs_of(make(speller())), model)
    epochs = epochs_of(make(speller("FADE_CAB", seed=1, repetitions=6)))
    pipelines = decoder.contents.pipelines[""]
    scores = np.choose(epochs.column("stage") - 1, [p.score(epochs.X) for p in pipelines.values()])

    def language(typed, symbols):
        return 1 + np.arange(9) % (2 + len(typed))

    stops = stop_selections(decode(epochs, scores, pipelines), 0.95, language)
    decisions = play(Speller(decoder, language=language), epochs)
    assert [(CODEBOOK.symbols.index(d.symbol), d.n_stimuli, d.sure) for d in decisions] == [
        (stop.symbol, stop.flashes, stop.sure) for stop in stops
    ]
    assert [d.confidence for d in decisions] == pytest.approx(
        [s.confidence for s in stops], abs=1e-4
    )
    assert sum(d.symbol == t for d, t in zip(decisions, "FADE_CAB", strict=True)) >= 6


def test_the_life_of_a_selection(decoder, later):
    player = Speller(decoder)
    assert player.finish() is None
    first = player.add_epoch(later.X[0], later.column("code")[0], 0.0)
    assert (first.final, first.n_stimuli, first.symbols) == (False, 1, CODEBOOK.symbols)
    last = player.finish()
    assert (last.final, last.sure, player.text) == (True, False, last.symbol)
    assert player.add_epoch(later.X[1], 1, 0.25) is last
    assert player.finish() is None
    player.new_text()
    player.add_epoch(later.X[0], 1, 0.0)  # discarded
    decisions = play(player, later)
    assert player.text == "FADE_CAB"
    assert [decision.selection for decision in decisions] == list(range(2, 10))
    assert all(d.sure == (d.confidence >= 0.95) for d in decisions)
    assert np.mean([decision.n_stimuli for decision in decisions]) < 24


def test_bad_input_is_refused_and_changes_nothing(decoder, later):
    player, x = Speller(decoder), later.X[0]
    for epoch, code, words in [
        (x[:2], 1, "shape"),
        (x * np.nan, 1, "NaN"),
        (x, 9, "not among"),
        (x, None, "needs its code"),
    ]:
        with pytest.raises(StacnnError, match=words):
            player.add_epoch(epoch, code, 0.0)
    assert player.add_epoch(x, 1, 0.0).n_stimuli == 1


def test_backspace_restriction_and_the_context_of_a_prior(decoder, later):
    contexts = []

    def language(typed, symbols):
        contexts.append("".join(typed))
        return np.ones(9)

    layout = Codebook.from_layout(["abc", "def", "=+<"], "rows_first")
    player = Speller(decoder, codebook=layout, language=language)
    play(player, later)
    assert (player.text, contexts[-1]) == ("fadcab", "fadca")
    player.backspace()
    player.new_selection()
    player.restrict("bc")
    decision = player.add_epoch(later.X[0], 2, 0.0)
    assert decision.probabilities[1:3].sum() == pytest.approx(1)
    assert player.typed == list("fadca")


def test_a_decoder_without_symbols_scores_epochs_or_takes_a_codebook(later):
    decoder = decoder_of(epochs_of(oddball()))
    player = Speller(decoder)
    decision = player.add_epoch(later.X[0], None, 0.0)
    assert (decision.symbol, decision.final, player.finish()) == (None, False, None)
    with pytest.raises(StacnnError, match="no symbols"):
        Speller(decoder, adapt=True)
    play(player := Speller(decoder, codebook=CODEBOOK, adapt=True), later)
    assert player.text == "FADE_CAB"


@pytest.mark.parametrize("model", ["auto", "erpcca"])
def test_an_adapted_decoder_is_saved_and_the_given_one_is_untouched(model, later, tmp_path):
    decoder = decoder_of(epochs_of(speller("ABF")), model)

    def scores(one):
        return one.contents.pipelines[""][1].score(later.X)

    before, player = scores(decoder), Speller(decoder, adapt=True)
    start = player.decoder
    blended = scores(start)
    play(player, later)
    player.decoder.save(tmp_path / "adapted.pt")
    loaded = Decoder.load(tmp_path / "adapted.pt")
    np.testing.assert_array_equal(scores(decoder), before)
    np.testing.assert_array_equal(scores(start), blended)
    np.testing.assert_array_equal(scores(loaded), scores(player.decoder))
    assert not np.allclose(scores(loaded), blended, atol=0.05)
    play(again := Speller(loaded, adapt=True), epochs_of(speller("BED", seed=2, size=12)))
    assert again.text == "BED"


def test_a_blend_is_exported(decoder, later, tmp_path):
    play(player := Speller(decoder, adapt=True), later)
    player.decoder.export_onnx(tmp_path / "adapted.onnx")  # which compares the scores itself
    assert (tmp_path / "adapted.onnx").stat().st_size


def test_format_1_spells_and_is_refused_where_it_lacks_statistics():
    old = Decoder.load(FORMAT1 / "toeplitz_lda.pt")
    contents = old.contents
    x = np.full((len(contents.channels.names), contents.settings.n_times), 1e-6)
    decision = Speller(old).add_epoch(x, 1, 0.0)
    lit = contents.codebook.matrix([1])[0]
    odds = decision.probabilities[lit][0] / decision.probabilities[~lit][0]
    assert np.log(odds) == pytest.approx(decision.score)
    with pytest.raises(StacnnError, match="statistics"):
        Speller(old, adapt=True)
    with pytest.raises(StacnnError, match="statistics"):
        decoder_of(epochs_of(speller()), init=contents.pipelines[""][1])


def test_an_aligned_decoder_needs_its_alignment(decoder):
    aligned = replace(decoder.contents, settings=replace(decoder.contents.settings, align=True))
    with pytest.raises(StacnnError, match="align_to"):
        Speller(Decoder(aligned))
