"""Whole-word models."""

from collections.abc import Sequence

import equinox as eqx

from jaxasr.core._checks import require_range
from jaxasr.hmm._topology import SILENCE_STATES, Topology


class WholeWords(Topology):
    """A left-to-right model without skips for each word. The words' states follow those of silence, in order."""

    vocabulary: tuple[str, ...] = eqx.field(static=True, converter=tuple)
    states_per_word: int = eqx.field(static=True, default=16)

    def __check_init__(self) -> None:
        require_range("states_per_word", self.states_per_word, 1)

    @property
    def num_states(self) -> int:
        return SILENCE_STATES + len(self.vocabulary) * self.states_per_word

    def spellings(self, word: int) -> Sequence[Sequence[int]]:
        first = SILENCE_STATES + word * self.states_per_word
        return [range(first, first + self.states_per_word)]
