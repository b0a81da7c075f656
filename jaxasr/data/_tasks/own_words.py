"""The words of a task that is made of a user's recordings: their spellings, the vocabulary and the language model."""

import collections
import dataclasses
import warnings
from collections.abc import Collection, Mapping, Sequence

from jaxasr.core._errors import some
from jaxasr.core._writing import Spellings, lacks_spaces, shared_words
from jaxasr.data._corpora.corpus import Recording
from jaxasr.hmm import LanguageModel

Lexicon = Mapping[str, Sequence[Sequence[str]]]

MOST_UNWEIGHTED = 300
_MOST_UNKNOWN = 0.25


def spelled(recordings: Sequence[Recording], lexicon: Lexicon | None) -> tuple[list[Recording], list[str]]:
    """The recordings with their words as the lexicon spells them, and any problem with those words."""
    if lexicon is None:
        unspaced = lacks_spaces([one.words or () for one in recordings])
        cure = "put spaces between the words, or give a lexicon, by which they are split"
        return list(recordings), [f"the transcripts are in a script without spaces; {cure}"] * unspaced
    spellings = Spellings(lexicon)
    found = [dataclasses.replace(one, words=one.words and spellings.words_of(one.words)) for one in recordings]
    if doubts := spellings.doubts():
        warnings.warn(f"{some(doubts)}; such a word is unknown until you write it as the lexicon does", stacklevel=3)
    counts = collections.Counter(word for one in found for word in one.words or ())
    unknown = [word for word, _ in counts.most_common() if word not in lexicon]
    if (share := sum(map(counts.__getitem__, unknown)) / max(counts.total(), 1)) > _MOST_UNKNOWN:
        return found, [f"words missing from the lexicon: {some(unknown, 30)}; add them"]
    if unknown:
        listed = f"{len(unknown)} words missing from the lexicon ({share:.1%} of the speech)"
        warnings.warn(f"{listed} go to a garbage model: {some(unknown, 1000)}", stacklevel=3)
    return found, []


def in_case_of(words: Collection[str], model: LanguageModel) -> LanguageModel:
    """The model with each word in the letter case of the one that it fits, unless the model has that form too."""
    spellings, names = Spellings(words), list(model.table.names)
    taken, vocabulary = set(names), set(model.vocabulary)
    for number, name in enumerate(names):
        if name in vocabulary and len(fits := spellings.fits(name)) == 1 and fits[0] not in taken:
            names[number] = fits[0]
            taken.add(fits[0])
    if tuple(names) != model.table.names:
        model = LanguageModel(dataclasses.replace(model.table, names=tuple(names)))
    shared_words(model.vocabulary, words.__contains__)
    return model


def with_words_of(model: LanguageModel, lexicon: Lexicon) -> Lexicon:
    """A model may have a word in several letter cases. Each gets the pronunciations of those that it fits."""
    spellings = Spellings(lexicon)
    others = {word: spellings.fits(word) for word in model.vocabulary if word not in lexicon}
    added = {word: [one for own in fits for one in lexicon[own]] for word, fits in others.items() if fits}
    return {**lexicon, **added} if added else lexicon


def vocabulary_of(spoken: Sequence[str], lexicon: Lexicon, model: LanguageModel | None) -> list[str]:
    """A large lexicon for a few spoken words, such as CMUdict for digits, is only there to spell them."""
    spoken = [word for word in spoken if word in lexicon]
    if model is not None:
        return sorted({*spoken, *(word for word in model.vocabulary if word in lexicon)})
    return spoken if len(spoken) <= MOST_UNWEIGHTED < len(lexicon) else sorted(lexicon)
