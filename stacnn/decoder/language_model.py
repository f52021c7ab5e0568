"""Runs a causal language model of the transformers library, on the CPU of this machine."""

import copy
import threading
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch

from stacnn.decoder.stored import Contents
from stacnn.spelling.language import LanguagePrior, Prior, as_prior
from stacnn.spelling.ngrams import read_text
from stacnn.spelling.settings import DecisionSettings
from stacnn.spelling.tokens import Tokens
from stacnn.utils.errors import StacnnError, import_extra
from stacnn.utils.files import user_path

_LONGEST_CONTINUATION = 16  # tokens, for which a context must leave room
_loaded: dict[str, "CausalModel"] = {}  # the last one only, as models are large


class CausalModel:
    """A `TokenModel` that keeps the keys and values of its last context, if the model has any.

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
        self._start = next((token for token in starts if token is not None), 0)
        positions = getattr(model.config, "max_position_embeddings", None) or 1024
        self._room = max(positions - _LONGEST_CONTINUATION, 1)
        self._lock = threading.Lock()  # several spellers may share the model
        self._context: Tokens = ()
        self._cache: Any = None
        self._logits = torch.empty(0)  # of the token after the context
        with torch.inference_mode():
            self._check_causal()
            self._answer = self._with_cache if self._cache_works() else self._without_cache

    def next_tokens(self, context: str, continuations: Sequence[Tokens]) -> np.ndarray:
        """Return probabilities (continuations, vocabulary) after a text and some more tokens."""
        with self._lock, torch.inference_mode():
            tokens = (self._start, *self._encode(context)[-self._room :])
            answers = self._answer(tokens, continuations).softmax(-1)
            # A model may have more outputs than its tokenizer has tokens, or fewer.
            missing = len(self.vocabulary) - answers.shape[1]
            return torch.nn.functional.pad(answers, (0, missing)).numpy()

    def _encode(self, text: str) -> list[int]:
        return self._tokenizer.encode(text, add_special_tokens=False)

    def _check_causal(self) -> None:
        """Refuse a masked model, such as BERT, which transformers loads all the same."""
        logits = self._model(torch.tensor([[self._start, 1, 2], [self._start, 3, 4]])).logits
        if not torch.allclose(logits[0, 0], logits[1, 0], atol=1e-4):
            raise StacnnError(
                f"{self.name} is no causal language model: it looks at the text that follows. "
                "Give one such as distilbert/distilgpt2."
            )

    def _cache_works(self) -> bool:
        """Tell whether the model has a cache of the usual kind, by trying it."""
        context, continuations = (self._start, 1, 2), [(), (3,), (4, 1)]
        try:
            self._read(context[:1])
            cached = self._with_cache(context, continuations)
        except Exception:  # each architecture fails in its own way
            return False
        return torch.allclose(cached, self._without_cache(context, continuations), atol=1e-2)

    def _without_cache(self, context: Tokens, continuations: Sequence[Tokens]) -> torch.Tensor:
        return self._last_logits([context + tokens for tokens in continuations])

    def _with_cache(self, context: Tokens, continuations: Sequence[Tokens]) -> torch.Tensor:
        self._read(context)
        logits = self._logits.repeat(len(continuations), 1)
        if rows := [row for row, tokens in enumerate(continuations) if tokens]:
            cache = copy.deepcopy(self._cache)
            cache.reorder_cache(torch.zeros(len(rows), dtype=torch.long))  # a copy for each row
            longer = [continuations[row] for row in rows]
            logits[rows] = self._last_logits(longer, cache=cache, use_cache=True)
        return logits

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

    def _last_logits(self, sequences: list[Tokens], **options: Any) -> torch.Tensor:
        """Return the logits after each sequence. Padding at its end cannot affect them."""
        lengths = torch.tensor([len(tokens) for tokens in sequences])
        width = int(lengths.max())
        padded = [tokens + tokens[-1:] * (width - len(tokens)) for tokens in sequences]
        logits = self._model(torch.tensor(padded), **options).logits
        return logits[torch.arange(len(padded)), lengths - 1]


def load_language_model(name: str | PathLike, download: bool = True) -> CausalModel:
    """Load a causal language model by its Hugging Face name or its folder.

    The last model stays in memory, so asking for it again costs nothing.
    """
    if not isinstance(name, (str, PathLike)) or not str(name).strip():
        raise StacnnError(
            "decision.language_model must be the Hugging Face name of a causal language model, or "
            f"its folder; got {name!r}."
        )
    if str(name) not in _loaded:
        model = _load(str(name), download)
        _loaded.clear()
        _loaded[model.name] = model
    return _loaded[str(name)]


def language_prior(
    language: str | PathLike | Prior | None,
    language_model: str | PathLike | None = None,
    earlier_texts: Sequence[str] = (),
    background: bool = False,
) -> Prior | None:
    """Return the prior that mixes whichever of these are given."""
    if language_model is None and not earlier_texts:
        return as_prior(language)
    model = None if language_model is None else load_language_model(language_model)
    return LanguagePrior(language, model, earlier_texts, background)


def run_prior(settings: DecisionSettings) -> Prior | None:
    """Return the prior of a run. It waits for its model, so that the run repeats exactly."""
    files = settings.earlier_texts or []
    files = files if isinstance(files, (list, tuple)) else [files]
    if not all(isinstance(file, (str, PathLike)) for file in files):
        raise StacnnError(
            f"decision.earlier_texts must be a text file or a list of them; got {files!r}."
        )
    texts = [read_text(file) for file in files]
    return language_prior(settings.language, settings.language_model, texts)


def stored_names(settings: DecisionSettings) -> dict[str, str]:
    """Return what a decoder keeps of its run's language model. Earlier texts are private."""
    if settings.language_model is None:
        return {}
    names = {"language_model": _from_anywhere(settings.language_model, Path.is_dir)}
    if isinstance(settings.language, (str, PathLike)):
        names["language"] = _from_anywhere(settings.language, Path.is_file)
    return names


def speller_prior(
    contents: Contents,
    language: str | PathLike | Prior | None,
    language_model: str | PathLike | Literal[False] | None,
    earlier_texts: Sequence[str],
    background: bool,
) -> Prior | None:
    """Return the prior of a `Speller`: as asked for, and otherwise that of the decoder's run."""
    is_mixed = isinstance(language, LanguagePrior)  # as in a replay
    if language_model is None and contents.language_model and not is_mixed:
        language_model = _if_available(
            contents.language_model, partial(load_language_model, download=False), "language_model"
        )
        if language is None and contents.language:
            language = _if_available(contents.language, as_prior, "language")
    model = None if language_model is False else language_model
    return language_prior(language, model, earlier_texts, background)


def _from_anywhere(name: str | PathLike, is_local: Callable[[Path], bool]) -> str:
    path = user_path(name)
    return str(path.resolve() if is_local(path) else name)


def _if_available(name: str, load: Callable[[str], Any], option: str) -> str | None:
    """Return what a decoder names, if this machine has it. Its user must be able to type anyway."""
    try:
        load(name)
    except StacnnError:
        warnings.warn(
            f"Typing without {name}, which the decoder's run used and which is not on this "
            f"machine. To fetch it, or to see what is wrong, give it as {option}= or "
            f"--{option.replace('_', '-')}.",
            stacklevel=4,
        )
        return None
    return name


def _load(name: str, download: bool) -> CausalModel:
    transformers = import_extra("transformers", "llm", f"The language model {name}")
    folder = user_path(name)
    source = str(folder) if folder.is_dir() else name
    options = {"trust_remote_code": False, "local_files_only": not download}
    try:
        model = transformers.AutoModelForCausalLM.from_pretrained(
            source, dtype=torch.float32, **options
        )
        return CausalModel(
            name, model, transformers.AutoTokenizer.from_pretrained(source, **options)
        )
    except StacnnError:
        raise
    except Exception as error:  # the hub, the network and each file format raise their own
        reason = next(iter(str(error).strip().splitlines()), type(error).__name__)
        raise StacnnError(
            f"The language model {name} could not be loaded: {reason} Give the Hugging Face name "
            "of a causal model, such as distilbert/distilgpt2, or a folder that holds one."
        ) from error


def _token_texts(tokenizer: Any) -> list[str]:
    """Return the text that each token adds. Alone, some tokenizers drop its leading space."""
    before = tokenizer.encode("a", add_special_tokens=False)
    if not before:  # transformers makes an empty tokenizer where it finds none
        raise ValueError("It has no tokenizer.")
    options = {"skip_special_tokens": True, "clean_up_tokenization_spaces": False}
    known = len(tokenizer.decode(before, **options))
    pairs = [[*before, token] for token in range(len(tokenizer))]
    texts = [text[known:] for text in tokenizer.batch_decode(pairs, **options)]
    if tokenizer.eos_token_id is not None:
        texts[tokenizer.eos_token_id] = "\n"
    return ["" if "\ufffd" in text else text for text in texts]  # only some bytes of a character
