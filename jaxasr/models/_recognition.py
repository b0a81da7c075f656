"""From a user's recordings to features and words: what a `Model` does with each call."""

import dataclasses
import functools
import warnings
from collections.abc import Hashable, Mapping, Sequence

import jax
import numpy as np

from jaxasr.core._batches.batching import map_frames
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Transform
from jaxasr.decode import (
    LANGUAGE_WEIGHT,
    Adaptation,
    Adapter,
    Decoder,
    Origin,
    Recognizer,
    beam,
    decoding_graph,
    first_pass_graph,
    has_language_weight,
    needs_a_beam,
)
from jaxasr.hmm import Graph, Path, Topology, WordAutomaton, WordSpan, word_spans
from jaxasr.models._audio import LONG_PIECES, SHORT_PIECES, Piece, framing_of, in_the_recording, pieces_of
from jaxasr.models._hypotheses import Hypothesis, joined, ranked
from jaxasr.models._lexicon import Pronouncer
from jaxasr.models._pauses import Pauses

_TEMPERATURE = 2.0  # In language weights. It calibrates the confidences of sat on libri's development speakers.


@dataclasses.dataclass(frozen=True)
class Transcriber:
    """A recogniser with the sentences that it searches among. Its graphs are built when they are first needed."""

    recognizer: Recognizer
    adapters: Sequence[Adapter]
    pronouncer: Pronouncer
    grammar: WordAutomaton | None
    search: Mapping[str, float]
    first_penalty: float | None
    pauses: Pauses | None

    @functools.cached_property
    def topology(self) -> Topology:
        return self.recognizer.topology if self.grammar is None else self.pronouncer.topology(self.grammar.vocabulary)

    @property
    def penalty(self) -> float:
        return self.search.get("penalty", float(self.recognizer.penalty))

    @property
    def temperature(self) -> float:
        """What log-likelihoods are divided by for posteriors. A tuned language weight shows how far apart they are."""
        own = self.recognizer.topology
        return _TEMPERATURE * own.language_weight if has_language_weight(own) else LANGUAGE_WEIGHT  # type: ignore[attr-defined]

    @property
    def is_exact(self) -> bool:
        return self.grammar is None and not self.search.keys() - {"penalty"} and not needs_a_beam(self.topology)

    @functools.cached_property
    def search_graph(self) -> beam.SearchGraph:
        if self.grammar is None and needs_a_beam(self.topology):
            graph = decoding_graph(self.topology, silent=True)
        else:
            graph = beam.search_graph(self.topology, self.grammar, silent=True)
        assert isinstance(graph, beam.SearchGraph)
        # A token is a node, a state of the grammar and a word or none. Room for more than there are only costs time.
        possible = len(graph.finals) * len(graph.grammar.finals) * (len(graph.words) + 1)
        graph = graph.with_search(tokens=min(graph.tokens, possible))
        return graph.with_search(**{name: value for name, value in self.search.items() if name != "penalty"})  # type: ignore[arg-type]

    def recognize(self, recordings: Sequence[Frames], speakers: Sequence[Hashable]) -> list[list[WordSpan]]:
        if self.grammar is not None and (self.grammar.finals[1:] == -np.inf).any():  # A sentence may be unfinished.
            found = [best[0] for best in self.hypotheses(recordings, speakers, 1)]
            if unfinished := sum(not one.complete for one in found):
                warnings.warn(
                    f"{unfinished} recording(s) end in no sentence of the grammar; the best beginning is given",
                    stacklevel=3,
                )
            return [one.words for one in found]
        graph = self.topology.loop(silent=True) if self.is_exact else self.search_graph
        cut, frames, origins = self._features(recordings, speakers)
        paths = iter(
            self._adaptation(graph).decode(
                Decoder(self.recognizer.hmm, graph, np.array([self.penalty])), frames, origins
            )
        )
        return [[span for piece in pieces for span in self._spans(piece, next(paths))] for pieces in cut]

    def hypotheses(
        self, recordings: Sequence[Frames], speakers: Sequence[Hashable], count: int
    ) -> list[list[Hypothesis]]:
        cut, frames, origins = self._features(recordings, speakers)
        graph, vocabulary = self.search_graph.with_penalty(self.penalty), self.topology.vocabulary
        adapted = self._adaptation(self.search_graph).each(
            lambda hmm, own: ranked(hmm, graph, own, vocabulary, count, self.temperature),
            self.recognizer.hmm,
            frames,
            origins,
        )
        found = iter(adapted)

        def of(piece: Piece, best: list[Hypothesis]) -> list[Hypothesis]:
            best = [Hypothesis([], [])] if piece.silent else best
            return [one._replace(words=in_the_recording(one.words, [piece])) for one in best]

        return [joined([of(piece, next(found)) for piece in pieces], count) for pieces in cut]

    def _features(
        self, recordings: Sequence[Frames], speakers: Sequence[Hashable]
    ) -> tuple[list[list[Piece]], list[Frames], list[Origin]]:
        # A sentence is not cut unless it is long. A word loop has none, and its short pieces compile sooner.
        seconds = SHORT_PIECES if self.is_exact else LONG_PIECES
        cut = pieces_of(recordings, framing_of(self.recognizer.front_end), seconds, self.pauses)
        frames = through(self.recognizer.front_end, [piece for pieces in cut for piece in pieces])
        return cut, frames, [Origin(index, speakers[index]) for index, pieces in enumerate(cut) for _ in pieces]

    def _adaptation(self, graph: Graph | beam.SearchGraph) -> Adaptation:
        if self.adapters:  # Adding the penalty compiles, which a short command would notice.
            own = self.grammar is None and self.first_penalty is not None
            graph = first_pass_graph(graph, self.first_penalty if own else self.penalty)  # type: ignore[arg-type]
            if isinstance(graph, beam.SearchGraph) and self.grammar is None and has_language_weight(self.topology):
                graph = graph.with_search(language_weight=LANGUAGE_WEIGHT)  # The tuned one is the last pass's.
        return Adaptation(self.adapters, graph, self.topology.vocabulary)

    def _spans(self, piece: Piece, paths: Path) -> list[WordSpan]:
        path = Path(*(leaf[0] for leaf in paths))
        if piece.silent or path.score == -np.inf:  # Too short even for silence.
            return []
        framing = framing_of(self.recognizer.front_end)
        return in_the_recording(word_spans(path, self.topology.vocabulary, framing.rate / framing.hop_samples), [piece])


def through(transform: Transform, pieces: Sequence[Piece]) -> list[Frames]:
    """Every piece has the same key, so that no result depends on what else is in the batch."""
    keys = jax.random.wrap_key_data(jax.device_put(np.zeros((len(pieces), 2), np.uint32)), impl="threefry2x32")
    frames = map_frames(transform, [piece.audio for piece in pieces], keys)
    if not all(np.isfinite(each.values).all() for each in frames):
        raise InputError("the model's features are not finite; check the audio and the model's settings")
    return frames
