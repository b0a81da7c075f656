"""Context-independent phone models."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._trees import packed_json, unpacked_json
from jaxasr.hmm._topologies.topology import SILENCE_STATES, Topology

_FEW = 1000  # More words than this are saved as one array.


class Phones(Topology):
    """Monophones: a left-to-right HMM for each phone, regardless of its context.

    The states of the phones follow those of silence, with the phones in sorted order. A word's pronunciations are
    equally probable.

    Args:
        lexicon: Maps each word to a list of its pronunciations, each of which is a list of phones.
        states_per_phone: The number of emitting states in each phone's HMM.

    Attributes:
        vocabulary: The words, in the order of the lexicon.
        phones: The phones that the lexicon uses, sorted.
        pronunciations: The pronunciations of each word of the vocabulary.

    Example:
        >>> topology = hmm.Phones({"no": [["N", "OW"]], "own": [["OW", "N"]]})
        >>> topology.num_states, topology.spellings(1)
        (9, [[6, 7, 8, 3, 4, 5]])
    """

    vocabulary: tuple[str, ...] = eqx.field(static=True)
    phones: tuple[str, ...] = eqx.field(static=True)
    pronunciations: tuple[tuple[tuple[str, ...], ...], ...] = eqx.field(static=True)
    states_per_phone: int = eqx.field(static=True)

    def __init__(self, lexicon: Mapping[str, Sequence[Sequence[str]]], states_per_phone: int = 3) -> None:
        require_range("states_per_phone", states_per_phone, 1)
        for word, variants in lexicon.items():
            if not variants or any(isinstance(phones, str) or not phones for phones in variants):
                raise InputError(f"the lexicon must give {word} a list of pronunciations, each a list of phones")
        self.vocabulary, self.states_per_phone = tuple(lexicon), states_per_phone
        self.pronunciations = tuple(tuple(map(tuple, variants)) for variants in lexicon.values())
        self.phones = tuple(sorted({name for variants in self.pronunciations for names in variants for name in names}))

    @property
    def num_states(self) -> int:
        """The number of HMM states, including those of silence."""
        return SILENCE_STATES + len(self.phones) * self.states_per_phone

    @property
    def units(self) -> np.ndarray:
        """The phone of each state, of shape (states,). Silence is 0, and `phones` are numbered from 1."""
        return np.repeat(np.arange(1 + len(self.phones)), [SILENCE_STATES] + [self.states_per_phone] * len(self.phones))

    @property
    def _packed(self) -> dict[str, Any] | None:
        if len(self.vocabulary) < _FEW:
            return None
        return {"content": packed_json([self.vocabulary, self.phones, self.pronunciations, self.states_per_phone])}

    @staticmethod
    def _unpacked(content: np.ndarray) -> dict[str, Any]:
        words, phones, pronunciations, size = unpacked_json(content)
        spelled = tuple(tuple(tuple(map(sys.intern, one)) for one in variants) for variants in pronunciations)
        return {
            "vocabulary": tuple(words),
            "phones": tuple(phones),
            "pronunciations": spelled,
            "states_per_phone": size,
        }

    def __hash__(self) -> int:
        return hash((len(self.vocabulary), self.pronunciations[:64], self.states_per_phone))  # A lexicon may be large.

    def spellings(self, word: int) -> Sequence[Sequence[int]]:
        size = self.states_per_phone
        return [
            [SILENCE_STATES + self.phones.index(phone) * size + offset for phone in phones for offset in range(size)]
            for phones in self.pronunciations[word]
        ]
