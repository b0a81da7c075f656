"""Finding out whether a language model was made from the sentences that it is to be judged on."""

import collections
from collections.abc import Iterator, Sequence

import numpy as np

from jaxasr.hmm import LanguageModel

Sentences = Sequence[Sequence[str]]

_CHANCE, _LEAST_NGRAMS, _LEAST_SHARE = 0.01, 3, 0.1


def has_seen(model: LanguageModel, held_out: Sentences, train: Sentences) -> bool:
    """Whether it lists more of the n-grams that only the held-out sentences have than other text would give it.

    It then lists all of them, or all those of many sentences although it lacks many of the others'. Each order is
    looked at, because toolkits leave rare n-grams out of the highest.
    """
    known = {*model.vocabulary, "<s>", "</s>"}
    for order in range(2, model.order + 1):
        own = [{ngram for ngram in _ngrams(words, order) if known.issuperset(ngram)} for words in held_out]
        novel = set[tuple[str, ...]]().union(*own).difference(one for words in train for one in _ngrams(words, order))
        listed = collections.Counter({ngram: int(model.lists(ngram)) for ngram in novel})
        if len(novel) >= _LEAST_NGRAMS and listed.total() == len(novel):
            return True
        counts = np.array([len(ngrams & novel) for ngrams in own], int)
        hits = np.array([sum(listed[ngram] for ngram in ngrams) for ngrams in own], int)
        usual = (hits[partial := hits < counts].sum() + 1) / (counts[partial].sum() + 2)
        if counts[~partial & (usual**counts < _CHANCE)].sum() > _LEAST_SHARE * counts.sum():
            return True
    return False


def _ngrams(words: Sequence[str], order: int) -> Iterator[tuple[str, ...]]:
    marked = "<s>", *words, "</s>"
    return zip(*(marked[start:] for start in range(order)), strict=False)
