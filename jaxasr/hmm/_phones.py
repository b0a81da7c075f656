"""Words spelled in phones."""

from collections.abc import Mapping, Sequence

import equinox as eqx
import numpy as np

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.hmm._topology import SILENCE_STATES, Topology


class Phones(Topology):
    """A left-to-right model for each phone, whatever its context. `lexicon` gives each word's pronunciations."""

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
        self.phones = tuple(sorted({phone for variants in self.pronunciations for own in variants for phone in own}))

    @property
    def num_states(self) -> int:
        return SILENCE_STATES + len(self.phones) * self.states_per_phone

    @property
    def units(self) -> np.ndarray:
        return np.repeat(np.arange(1 + len(self.phones)), [SILENCE_STATES] + [self.states_per_phone] * len(self.phones))

    def spellings(self, word: int) -> Sequence[Sequence[int]]:
        size = self.states_per_phone
        return [
            [SILENCE_STATES + self.phones.index(phone) * size + offset for phone in phones for offset in range(size)]
            for phones in self.pronunciations[word]
        ]
