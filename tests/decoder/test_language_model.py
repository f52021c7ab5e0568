import numpy as np
import pytest
import torch

from stacnn import StacnnError
from stacnn.decoder.language_model import language_prior, load_language_model

NAME = "distilbert/distilgpt2"
SYMBOLS = (*"ABCDEFGHIJKLMNOPQRSTUVWXYZ_<", "<1>", "<2>")

pytestmark = pytest.mark.slow


def test_cached_and_padded_answers_equal_a_plain_pass():
    model = load_language_model(NAME)
    paths = [(), (257,), (257, 5405, 286)]
    for context in ("I want", "I want to have", "I"):  # it grows, and is deleted
        found = model.next_tokens(context, paths)
        tokens = model._tokenizer.encode("<|endoftext|>" + context) + list(paths[-1])
        with torch.inference_mode():
            plain = model._model(torch.tensor([tokens])).logits[0].softmax(-1)
        np.testing.assert_allclose(found, plain[[-4, -3, -1]], atol=1e-4)
    assert [model.vocabulary[token] for token in paths[-1]] == [" a", " glass", " of"]


def test_the_sentence_decides_the_next_letter_and_the_completions():
    prior, typed = language_prior("en", NAME), tuple("THANK_YOU_VERY_")
    assert prior.name == f"en + {NAME}"
    assert prior.forecast(typed, SYMBOLS).completions["<1>"].word == "MUCH"
    letter = SYMBOLS.index("M")
    assert prior(typed, SYMBOLS[:-2])[letter] > 0.5 > language_prior("en")(typed, SYMBOLS)[letter]


def test_what_is_no_model_is_refused(tmp_path):
    for name, words in [(tmp_path, "could not be loaded"), (True, "Hugging Face name")]:
        with pytest.raises(StacnnError, match=words):
            load_language_model(name)
