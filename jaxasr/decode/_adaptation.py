"""Adapting the acoustic model or the features to the test audio, and decoding with the result. It runs on the host."""

import abc
import dataclasses
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import ClassVar, NamedTuple, TypeVar

import equinox as eqx

from jaxasr.core._errors import require_known
from jaxasr.core._frames import Frames
from jaxasr.core._module import Module
from jaxasr.decode._graphs import AnyGraph
from jaxasr.decode._search import Decoder, decoded
from jaxasr.hmm import HMM, Path

Result = TypeVar("Result")


class Origin(NamedTuple):
    """Where some frames come from, which decides what they are adapted together with.

    Attributes:
        utterance: The recording. The pieces of a long one share it.
        speaker: Who speaks.
        condition: The acoustic condition, such as a noise at an SNR. Adaptation never mixes two.
        words: The true transcript, which only an oracle is given.
    """

    utterance: Hashable
    speaker: Hashable = None
    condition: Hashable = None
    words: Sequence[str] = ()


class AdaptationData(NamedTuple):
    """What an `Adapter` is given.

    Attributes:
        frames: The features of each utterance in one unit, of shape (time, dim).
        graph: The decoding graph, with the insertion penalty that was best without adaptation.
        vocabulary: The words, in the order of the graph's word indices.
        transcripts: Each utterance's true words for an oracle, and otherwise None.
    """

    frames: Sequence[Frames]
    graph: AnyGraph
    vocabulary: Sequence[str]
    transcripts: Sequence[Sequence[str]] | None


class Adapter(Module):
    """A way to adapt an acoustic model to test audio. A subclass writes `__call__`.

    It sets the class variable `oracle` if it needs the true transcripts. It sets `replaces` if it ignores the model
    that it is given, and then runs before the other adapters.

    Attributes:
        unit: What shares one adapted model: a `condition`, or a `speaker` or an `utterance` within one.
    """

    oracle: ClassVar[bool] = False
    replaces: ClassVar[bool] = False

    unit: str = eqx.field(static=True, default="condition", kw_only=True)

    def __check_init__(self) -> None:
        require_known("unit", self.unit, ("condition", "speaker", "utterance"))

    @abc.abstractmethod
    def __call__(self, hmm: HMM, adaptation_data: AdaptationData) -> HMM:
        """The model to decode one unit's utterances with.

        Args:
            hmm: The model so far.
            adaptation_data: The adaptation data of that unit.
        """

    def _adapt_all(self, hmm: HMM, units: Sequence[AdaptationData]) -> Iterator[tuple[HMM, Sequence[Frames]]]:
        return ((self(hmm, unit), unit.frames) for unit in units)


class Adaptation(NamedTuple):
    """Adaptation passes in order, and then decoding. With no adapters it only decodes.

    Attributes:
        adapters: Each one adapts what the one before it gave.
        graph: The graph that the adapters decode with, with its insertion penalty.
        vocabulary: The words, in the order of the graph's word indices.
    """

    adapters: Sequence[Adapter]
    graph: AnyGraph
    vocabulary: Sequence[str]

    def adapt(self, hmm: HMM, frames: Sequence[Frames], origins: Sequence[Origin]) -> tuple[list[HMM], list[Frames]]:
        """Run each adapter once for each of its units.

        Args:
            hmm: The unadapted model.
            frames: Each utterance's features, of shape (time, dim).
            origins: Each utterance's origin.

        Returns:
            The model and the features to decode each utterance with.
        """
        models, frames = [hmm] * len(frames), list(frames)
        for adapter in self.adapters:
            keys = [(origin.condition, getattr(origin, adapter.unit)) for origin in origins]
            for members in _by_model(models):
                units = list(grouped(members, keys.__getitem__).values())
                words = ([origins[index].words for index in unit] if adapter.oracle else None for unit in units)
                data = [
                    AdaptationData([frames[index] for index in unit], self.graph, self.vocabulary, transcripts)
                    for unit, transcripts in zip(units, words, strict=True)
                ]
                for unit, (model, adapted) in zip(units, adapter._adapt_all(models[members[0]], data), strict=True):
                    for index, features in zip(unit, adapted, strict=True):
                        models[index], frames[index] = model, features
        return models, frames

    def decode(self, decoder: Decoder, frames: Sequence[Frames], origins: Sequence[Origin]) -> list[Path]:
        """Adapt, and decode each utterance with its own model.

        Args:
            decoder: The unadapted model, with the graph and the penalties of the last pass.
            frames: Each utterance's features, of shape (time, dim).
            origins: Each utterance's origin.

        Returns:
            Each utterance's best paths, with a leading axis over the decoder's penalties.
        """
        return self.each(
            lambda hmm, own: decoded(dataclasses.replace(decoder, hmm=hmm), own), decoder.hmm, frames, origins
        )

    def each(
        self,
        last_pass: Callable[[HMM, list[Frames]], Sequence[Result]],
        hmm: HMM,
        frames: Sequence[Frames],
        origins: Sequence[Origin],
    ) -> list[Result]:
        """Adapt, and then run any last pass once for each adapted model.

        Args:
            last_pass: A function from a model and its utterances to a result for each, such as their `lattices`.
            hmm: The unadapted model.
            frames: Each utterance's features, of shape (time, dim).
            origins: Each utterance's origin.
        """
        (models, frames), found = self.adapt(hmm, frames, origins), dict[int, Result]()
        for members in _by_model(models):
            results = last_pass(models[members[0]], [frames[index] for index in members])
            found.update(zip(members, results, strict=True))
        return [found[index] for index in range(len(frames))]


def grouped(indices: Iterable[int], key: Callable[[int], Hashable]) -> dict[Hashable, list[int]]:
    groups: dict[Hashable, list[int]] = {}
    for index in indices:
        groups.setdefault(key(index), []).append(index)
    return groups


def _by_model(models: Sequence[HMM]) -> Iterable[list[int]]:
    return grouped(range(len(models)), lambda index: id(models[index])).values()
