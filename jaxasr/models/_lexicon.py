"""A model's lexicon, and the topology that spells a user's words with it."""

import functools
import itertools
import warnings
import zlib
from collections.abc import Mapping, Sequence

import equinox as eqx
import numpy as np

from jaxasr.core._errors import InputError, some
from jaxasr.hmm import GARBAGE, Phones, Topology, Triphones
from jaxasr.scoring import normalize

Pronunciations = Sequence[Sequence[str]]

_MOST_VARIANTS = 8


def packed(lexicon: Mapping[str, Pronunciations]) -> np.ndarray:
    """As compressed text, which loads at once even when it has 100,000 words."""
    lines = ("\t".join([word, *map(" ".join, variants)]) for word, variants in lexicon.items())
    return np.frombuffer(zlib.compress("\n".join(lines).encode(), 9), np.uint8)


class Speller:
    """Finds the pronunciations of words as people write them: in any case, with punctuation, or joined by hyphens."""

    def __init__(self, topology: Topology, lexicons: Sequence[np.ndarray]) -> None:
        self._topology, self._lexicons = topology, lexicons
        self._phones = topology.monophones if isinstance(topology, Triphones) else topology

    def knows(self, word: str) -> bool:
        """Whether the lexicon has the word exactly as it is written."""
        return word in self._entries and word != GARBAGE

    def has_other_case(self, word: str) -> bool:
        return word.casefold() in self._folded

    def topology(self, words: Sequence[str], *, garbage: bool = False) -> Topology:
        """The model's states for these words, under their own spellings."""
        found = {word: self._variants(word) for word in words}
        if missing := [word for word, variants in found.items() if not variants]:
            if not (garbage and GARBAGE in self._entries):
                cure = (
                    "add them with --lexicon"
                    if isinstance(self._phones, Phones)
                    else f"it has whole words: {some(list(self._entries), 20)}"
                )
                raise InputError(f"the model's lexicon lacks {some(missing, 30)}; {cure}")
            warnings.warn(
                f"the model's lexicon lacks {some(missing, 30)}; they are aligned as unknown speech", stacklevel=3
            )
            found |= {word: self._variants(GARBAGE) for word in missing}
        if isinstance(self._topology, Triphones):
            return self._topology.with_words(found)
        if isinstance(self._phones, Phones):
            return Triphones(
                dict(zip(self._phones.vocabulary, self._phones.pronunciations, strict=True)),
                states_per_phone=self._phones.states_per_phone,
            ).with_words(found)
        spellings = tuple(tuple(tuple(map(int, states)) for states in variants) for variants in found.values())
        return _Respelled(tuple(found), spellings, self._topology.num_states)

    def _variants(self, word: str) -> list[list[str]]:
        if (line := self._entries.get(word) or self._folded.get(word.casefold())) is not None:
            return [variant.split() for variant in line.split("\t")]
        if (parts := normalize(word).split()) in ([], [word]):
            return []
        joined = itertools.product(*map(self._variants, parts))
        return [list(itertools.chain(*one)) for one in itertools.islice(joined, _MOST_VARIANTS)]

    @functools.cached_property
    def _entries(self) -> dict[str, str]:
        """Each word's variants between tabs. Those of a whole word are its states."""
        vocabulary = self._topology.vocabulary
        own = (
            self._phones.pronunciations
            if isinstance(self._phones, Phones)
            else map(self._topology.spellings, range(len(vocabulary)))
        )
        entries = {
            word: "\t".join(" ".join(map(str, one)) for one in variants)
            for word, variants in zip(vocabulary, own, strict=True)
        }
        for lexicon in self._lexicons:
            entries |= dict(line.split("\t", 1) for line in zlib.decompress(lexicon.tobytes()).decode().split("\n"))
        return entries

    @functools.cached_property
    def _folded(self) -> dict[str, str]:
        return {word.casefold(): line for word, line in self._entries.items()}


class _Respelled(Topology):
    vocabulary: tuple[str, ...] = eqx.field(static=True)
    states: tuple[tuple[tuple[int, ...], ...], ...] = eqx.field(static=True)
    count: int = eqx.field(static=True)

    @property
    def num_states(self) -> int:
        return self.count

    def spellings(self, word: int) -> Sequence[Sequence[int]]:
        return self.states[word]
