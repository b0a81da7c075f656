"""Adapting the acoustic model to the audio of one condition, before it is decoded."""

import abc
from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

import equinox as eqx

from jaxasr.core._errors import require_known
from jaxasr.core._frames import Frames
from jaxasr.data import Utterance
from jaxasr.hmm import HMM, Graph

_UNITS = {"condition": "condition", "speaker": "speaker", "utterance": "id"}


class Heard(NamedTuple):
    """What an `Adapter` may use."""

    frames: Sequence[Frames]
    graph: Graph
    """The decoding graph, with the penalty that was best without adaptation."""
    vocabulary: Sequence[str]
    transcripts: Sequence[Sequence[str]] | None
    """For an oracle alone."""


class Adapter(eqx.Module):
    """What a stage at `adaptation` builds. A subclass writes `__call__`, and sets `oracle` if it needs transcripts.

    It is called once for each `unit` of the audio: a `condition`, or a `speaker` or an `utterance` within one.
    """

    oracle: ClassVar[bool] = False
    replaces: ClassVar[bool] = False
    """It ignores the model that it is given, and so runs before any other adapter."""

    unit: str = eqx.field(static=True, default="condition", kw_only=True)

    def __check_init__(self) -> None:
        require_known("unit", self.unit, _UNITS)

    @abc.abstractmethod
    def __call__(self, hmm: HMM, heard: Heard) -> HMM:
        """The model to decode these utterances with."""


class Adaptation(NamedTuple):
    """A system's adapters in order, and what they share."""

    adapters: Sequence[Adapter]
    graph: Graph
    vocabulary: Sequence[str]
    penalty: float
    """The one in `graph`."""

    def models(
        self, hmm: HMM, utterances: Sequence[Utterance], frames: Sequence[Frames], members: Sequence[int]
    ) -> Iterator[tuple[HMM, Sequence[int]]]:
        """Each adapted model, with the indices of the utterances that it is for."""
        if not self.adapters:
            yield hmm, members
            return
        adapter, rest = self.adapters[0], self._replace(adapters=self.adapters[1:])
        units: dict[tuple[object, ...], list[int]] = {}
        for index in members:
            utterance = utterances[index]
            units.setdefault((utterance.condition, getattr(utterance, _UNITS[adapter.unit])), []).append(index)
        for unit in units.values():
            words = [utterances[index].words for index in unit] if adapter.oracle else None
            adapted = adapter(hmm, Heard([frames[index] for index in unit], self.graph, self.vocabulary, words))
            yield from rest.models(adapted, utterances, frames, unit)
