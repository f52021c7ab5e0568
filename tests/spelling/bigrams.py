"""A tiny language model, whose answers can be held back."""

import threading
from itertools import product

import numpy as np


class Bigrams:
    """A language model in which a token depends on the one before."""

    name, vocabulary = "bigrams", (" a", " Ab", " ab", " c", "b", "bc", "c", "a")

    def __init__(self):
        size = len(self.vocabulary)
        self.table = np.random.default_rng(0).dirichlet(np.ones(size), size + 1)
        self.contexts, self.may_answer = [], threading.Event()
        self.may_answer.set()

    def next_tokens(self, context, continuations):
        assert self.may_answer.wait(30)
        self.contexts.append(context)
        return self.table[[path[-1] if path else -1 for path in continuations]]

    def all_texts(self, length):
        for path in product(range(len(self.vocabulary)), repeat=length):
            text = "".join(self.vocabulary[token] for token in path).lower()
            yield text, self.table[(-1, *path[:-1]), path].prod()
