"""Completions, a language model in the background and chosen flashes, as a program uses them."""

import numpy as np
import pytest

from stacnn import Speller, StacnnError
from stacnn.paradigms.codebook import Codebook
from stacnn.spelling.language import LanguagePrior
from tests.decoder.test_speller import decoder_of, staged
from tests.planted import epochs_of, speller
from tests.spelling.bigrams import Bigrams

BOOK = Codebook.from_layout(["ABC", "DE_", ("<", "<1>", "<2>")], "rows_first")


@pytest.fixture(scope="module")
def decoder():
    return decoder_of(epochs_of(speller(size=10)))


@pytest.fixture(scope="module")
def select():
    """Attend to a symbol while the speller chooses the stimuli, whose epochs come two late."""
    later, rng = epochs_of(speller(seed=1, size=10)), np.random.default_rng(0)

    def select(player, symbol):
        player.new_selection()
        shown = []
        for scored in range(100):
            while len(shown) < scored + 3:
                shown.append(player.next_stimulus(shown))
            label = BOOK.symbols.index(symbol) in BOOK.members[shown[scored]]
            epoch = rng.choice(later.X[later.y == label])
            if (decision := player.add_epoch(epoch, shown[scored], 0.2 * scored)).final:
                break
        return decision

    return select


def test_a_completion_types_its_word_and_one_delete_takes_it_back(decoder, select):
    player = Speller(decoder, threshold=0.99, earlier_texts=["decade " * 9], codebook=BOOK)
    select(player, "D")
    player.new_selection()
    assert player.completions["<1>"].word == "DECADE"
    assert select(player, "<1>").symbol == "<1>"
    assert player.text == "DECADE_"
    for symbol, text in [("A", "DECADE_A"), ("<", "DECADE_"), ("<", "D"), ("<1>", "DECADE_")]:
        select(player, symbol)
        assert player.text == text
    player.typed = player.typed  # as a program does that keeps the text itself
    player.backspace()
    assert player.text == "D"


@pytest.mark.parametrize("in_time", [True, False])
def test_an_answer_counts_until_the_completions_are_read_and_not_after(decoder, in_time):
    model = Bigrams()
    model.may_answer.clear()
    player = Speller(decoder, language=LanguagePrior(None, model, background=True), codebook=BOOK)
    assert not player.language_ready
    if not in_time:
        assert player.completions == {}
    model.may_answer.set()
    while not player.language_ready:
        pass
    assert bool(player.completions) == in_time
    player.new_selection()
    assert bool(player.completions) == in_time
    assert player.late_answers == (not in_time)


def test_the_next_stimulus_needs_every_code_shown_and_a_single_stage(decoder):
    player, epochs = Speller(decoder), epochs_of(staged(speller()))
    player.add_epoch(epochs.X[0], 2, 0.0)
    assert player.next_stimulus([1, 2, 3]) in (4, 5, 6)  # the epoch of 1 was lost
    for shown, words in [([1], "code 2 was scored"), ([2, 99], "99")]:
        with pytest.raises(StacnnError, match=words):
            player.next_stimulus(shown)
    with pytest.raises(StacnnError, match="single stage"):
        Speller(decoder_of(epochs)).next_stimulus([])
