"""What a model listens for in place of its own words: a list, a grammar, or an n-gram model."""

import math
import re
import warnings
from collections.abc import Sequence

import numpy as np

from jaxasr.core._errors import InputError, some
from jaxasr.core._writing import shared_words
from jaxasr.decode import LANGUAGE_WEIGHT, Recognizer
from jaxasr.hmm import LanguageModel, WordAutomaton
from jaxasr.models._lexicon import Pronouncer

Settings = dict[str, float]

_COMMAS = "[,，、､﹐﹑،]"  # Latin, Chinese, Japanese and Arabic.


def of_words(words: str | Sequence[str]) -> WordAutomaton:
    listed = [" ".join(word.split()) for word in (re.split(_COMMAS, words) if isinstance(words, str) else words)]
    if not (listed := list(dict.fromkeys(filter(None, listed)))):
        raise InputError("no word is given; list at least one, as in yes,no")
    return WordAutomaton.loop(listed)


def for_a_grammar(grammar: WordAutomaton, recognizer: Recognizer) -> Settings:
    """A model that was tuned with n-grams expects each word to cost something, as one of a uniform choice would."""
    weight, penalty = getattr(recognizer.topology, "language_weight", 1.0), float(recognizer.penalty)
    if weight == 1:
        return {"language_weight": LANGUAGE_WEIGHT, "penalty": penalty}
    return {"language_weight": weight, "penalty": penalty + weight * math.log(max(len(grammar.vocabulary), 10))}


def for_ngrams(recognizer: Recognizer) -> Settings:
    """Without a language weight, the tuned penalty stood in for one."""
    weight, penalty = getattr(recognizer.topology, "language_weight", 1.0), float(recognizer.penalty)
    return (
        {"language_weight": LANGUAGE_WEIGHT, "penalty": 0.0}
        if weight == 1
        else {"language_weight": weight, "penalty": penalty}
    )


def of_ngrams(model: LanguageModel, pronouncer: Pronouncer) -> WordAutomaton:
    shared = shared_words(model.vocabulary, pronouncer.knows)
    if missing := [word for word in model.vocabulary if not pronouncer.knows(word)]:
        share = sum(np.exp(model.log_probability(word)) for word in missing)
        warnings.warn(
            f"the lexicon lacks {len(missing):,} words of the language model, with {share:.1%} of its unigram "
            f"probability, so they cannot be recognised: {some(missing)}",
            stacklevel=3,
        )
    return WordAutomaton.from_ngrams(model, shared)
