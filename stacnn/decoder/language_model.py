"""Runs a causal language model of the transformers library, on the CPU of this machine."""

import copy
import threading
from collections.abc import Sequence
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch

from stacnn.common.errors import StacnnError, import_extra
from stacnn.decision.language import LanguagePrior, Prior, as_prior
from stacnn.decision.tokens import Tokens


class CausalModel:
    """A `TokenModel` that keeps the keys and values of its last context.

    Parameters
    ----------
    name : str
    model, tokenizer
        As `AutoModelForCausalLM` and `AutoTokenizer` give them.
    """

    def __init__(self, name: str, model: Any, tokenizer: Any) -> None:
        self.name, self._model, self._tokenizer = name, model.eval(), tokenizer
        self.vocabulary: Sequence[str] = _token_texts(tokenizer)
        starts = (tokenizer.bos_token_id, tokenizer.eos_token_id, *self._encode("\n"))
        self._start = next(token for token in starts if token is not None)
        self._lock = threading.Lock()  # several spellers may share the model
        self._context: Tokens = ()
        self._cache: Any = None
        self._logits = torch.empty(0)  # of the token after the context

    def next_tokens(self, context: str, continuations: Sequence[Tokens]) -> np.ndarray:
        """Return probabilities (continuations, vocabulary) after a text and some more tokens."""
        with self._lock, torch.inference_mode():
            self._read((self._start, *self._encode(context)))
            logits = self._logits.repeat(len(continuations), 1)
            if rows := [row for row, tokens in enumerate(continuations) if tokens]:
                logits[rows] = self._continue([continuations[row] for row in rows])
            # A model may have more outputs than its tokenizer has tokens, or fewer.
            answers = logits.softmax(-1)
            return torch.nn.functional.pad(
                answers, (0, len(self.vocabulary) - logits.shape[1])
            ).numpy()

    def _encode(self, text: str) -> list[int]:
        return self._tokenizer.encode(text, add_special_tokens=False)

    def _read(self, context: Tokens) -> None:
        """Bring the cache up to a context, from its start unless it extends the last one."""
        if context == self._context:
            return
        known = len(self._context) if context[: len(self._context)] == self._context else 0
        cache, self._context = self._cache if known else None, ()
        output = self._model(
            torch.tensor([context[known:]]), cache=cache, use_cache=True, logits_to_keep=1
        )
        self._cache, self._logits = output.cache, output.logits[0, -1]
        self._context = context

    def _continue(self, continuations: list[Tokens]) -> torch.Tensor:
        """Return the logits after each continuation. Padding at its end cannot affect them."""
        lengths = torch.tensor([len(tokens) for tokens in continuations])
        width = int(lengths.max())
        padded = [tokens + tokens[-1:] * (width - len(tokens)) for tokens in continuations]
        cache = copy.deepcopy(self._cache)
        cache.reorder_cache(torch.zeros(len(padded), dtype=torch.long))  # a copy for each row
        logits = self._model(torch.tensor(padded), cache=cache, use_cache=True).logits
        return logits[torch.arange(len(padded)), lengths - 1]


def load_language_model(name: str | PathLike) -> CausalModel:
    """Load a causal language model by its Hugging Face name or its folder.

    The last model stays in memory, so asking for it again costs nothing.
    """
    if not isinstance(name, (str, PathLike)) or not str(name).strip():
        raise StacnnError(
            "decision.language_model must be the Hugging Face name of a causal language model, or "
            f"its folder; got {name!r}."
        )
    return _load(str(name))


def language_prior(
    language: str | PathLike | Prior | None,
    language_model: str | PathLike | None = None,
    earlier_texts: Sequence[str] = (),
    background: bool = False,
) -> Prior | None:
    """Return the prior that mixes whichever of these are given, as `Speller` takes them."""
    if language_model is None and not earlier_texts:
        return as_prior(language)
    model = None if language_model is None else load_language_model(language_model)
    return LanguagePrior(language, model, earlier_texts, background)


@lru_cache(maxsize=1)
def _load(name: str) -> CausalModel:
    transformers = import_extra("transformers", "llm", f"The language model {name}")
    folder = Path(name).expanduser()
    source = str(folder) if folder.is_dir() else name
    try:
        model = transformers.AutoModelForCausalLM.from_pretrained(
            source, dtype=torch.float32, trust_remote_code=False
        )
        tokenizer = transformers.AutoTokenizer.from_pretrained(source, trust_remote_code=False)
    except Exception as error:  # the hub, the network and each file format raise their own
        reason = next(iter(str(error).strip().splitlines()), type(error).__name__)
        raise StacnnError(
            f"The language model {name} could not be loaded: {reason} Give the Hugging Face name "
            "of a causal model, such as distilbert/distilgpt2, or a folder that holds one."
        ) from error
    causal = CausalModel(name, model, tokenizer)
    try:
        causal.next_tokens("", [(0,)])
    except (AttributeError, TypeError, ValueError) as error:
        raise StacnnError(
            f"{name} does not predict a text token by token with a cache, as causal language "
            "models do. Give one such as distilbert/distilgpt2."
        ) from error
    return causal


def _token_texts(tokenizer: Any) -> list[str]:
    """Return the text that each token adds. Alone, some tokenizers drop its leading space."""
    before = tokenizer.encode("a", add_special_tokens=False)
    options = {"skip_special_tokens": True, "clean_up_tokenization_spaces": False}
    known = len(tokenizer.decode(before, **options))
    pairs = [[*before, token] for token in range(len(tokenizer))]
    texts = [text[known:] for text in tokenizer.batch_decode(pairs, **options)]
    if tokenizer.eos_token_id is not None:
        texts[tokenizer.eos_token_id] = "\n"
    return ["" if "\ufffd" in text else text for text in texts]  # only some bytes of a character
