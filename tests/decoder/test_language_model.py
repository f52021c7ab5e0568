from string import ascii_lowercase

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


def tiny(folder, kind, **sizes):
    """Save an untrained model of some architecture, with a tokenizer of single letters."""
    import transformers

    letters = {letter: index for index, letter in enumerate(ascii_lowercase + 'Ġ"')}
    tokenizer = transformers.GPT2Tokenizer(vocab=letters, merges=[])
    sizes |= {"vocab_size": len(tokenizer), "hidden_size": 16, "num_hidden_layers": 2}
    torch.manual_seed(0)
    config = transformers.AutoConfig.for_model(kind, initializer_range=0.5, **sizes)
    model = transformers.AutoModelForCausalLM.from_config(config).eval()
    model.save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return model, tokenizer


HEADS = {"num_attention_heads": 2, "max_position_embeddings": 32}


@pytest.mark.parametrize(
    ("kind", "sizes"), [("llama", HEADS), ("openai-gpt", HEADS), ("mamba", {})]
)
def test_other_architectures_answer_as_a_plain_pass_and_take_a_long_text(tmp_path, kind, sizes):
    plain, tokenizer = tiny(tmp_path, kind, **sizes)
    model = load_language_model(tmp_path)
    with torch.inference_mode():
        logits = plain(torch.tensor([[tokenizer.bos_token_id, 2, 0, 1, 7, 4]])).logits
    found = model.next_tokens("cab", [(), (7,), (7, 4)])
    np.testing.assert_allclose(found, logits[0, -3:].softmax(-1), atol=1e-4)
    assert model.next_tokens("cab " * 20, [(7, 4)]).sum() == pytest.approx(1, abs=1e-4)


def test_a_masked_model_is_refused(tmp_path):
    tiny(tmp_path, "bert", **HEADS)
    with pytest.raises(StacnnError, match="no causal"):
        load_language_model(tmp_path)
