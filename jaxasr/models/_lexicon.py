"""A model's lexicon, and the topology that spells a user's words with it."""

import functools
import itertools
import re
import warnings
import zlib
from collections.abc import Collection, Mapping, Sequence

import equinox as eqx
import numpy as np

from jaxasr.core._errors import InputError, some
from jaxasr.core._writing import Spellings, without_punctuation
from jaxasr.hmm import GARBAGE, Phones, Topology, Triphones

Pronunciations = Sequence[Sequence[str]]

_MOST_VARIANTS = 8


def packed(lexicon: Mapping[str, Pronunciations]) -> np.ndarray:
    """As compressed text, which loads at once even when it has 100,000 words."""
    lines = ("\t".join([word, *map(" ".join, variants)]) for word, variants in lexicon.items())
    return np.frombuffer(zlib.compress("\n".join(lines).encode(), 9), np.uint8)


def in_phones(lexicon: Mapping[str, Pronunciations], phones: Collection[str]) -> dict[str, Pronunciations]:
    """ARPAbet is also written with stress digits, or in small letters. Those go if the model's phones have neither."""
    used = {phone for variants in lexicon.values() for variant in variants for phone in variant}
    folds = "".join(phones).isupper() and "".join(used).islower()
    plain = {phone: re.sub(r"(?<=[A-Z]{2})[012]$", "", phone.upper() if folds else phone) for phone in used}
    plain = {phone: own if own in phones and phone not in phones else phone for phone, own in plain.items()}
    return {
        word: list(dict.fromkeys(tuple(map(plain.__getitem__, variant)) for variant in variants))
        for word, variants in lexicon.items()
    }


class Pronouncer:
    """Finds the pronunciations of words as people write them: in any case, with punctuation, or joined by hyphens."""

    def __init__(self, topology: Topology, lexicons: Sequence[np.ndarray]) -> None:
        self._topology, self._lexicons = topology, lexicons
        self._phones = topology.monophones if isinstance(topology, Triphones) else topology

    def knows(self, word: str) -> bool:
        """Whether the lexicon has the word, in any letter case."""
        return word != GARBAGE and bool(self._spellings.fits(word))

    def split(self, text: Sequence[str]) -> list[str]:
        """A transcript's words as it writes them. Where it has no spaces, the lexicon tells them apart."""
        return [piece for word in text for piece in self._spellings.pieces(word) if without_punctuation(piece)]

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
        if fits := self._spellings.fits(word):
            return [one.split() for one in dict.fromkeys("\t".join(map(self._entries.__getitem__, fits)).split("\t"))]
        if (parts := without_punctuation(" ".join(self.split(word.split())))) in ([], [word]):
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
    def _spellings(self) -> Spellings:
        return Spellings(self._entries)


class _Respelled(Topology):
    vocabulary: tuple[str, ...] = eqx.field(static=True)
    states: tuple[tuple[tuple[int, ...], ...], ...] = eqx.field(static=True)
    count: int = eqx.field(static=True)

    @property
    def num_states(self) -> int:
        return self.count

    def spellings(self, word: int) -> Sequence[Sequence[int]]:
        return self.states[word]
