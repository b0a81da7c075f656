"""Forced alignment of a user's recordings: exact for utterances, and by beam search for long recordings."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxasr.core._batches.batching import map_frames, plan_batches
from jaxasr.core._devices.dispatch import run_batches, safe_vmap
from jaxasr.core._devices.sharding import map_shards
from jaxasr.core._frames import Frames
from jaxasr.decode import FMLLR, beam, transform_speakers
from jaxasr.hmm import (
    GARBAGE,
    HMM,
    SILENCE_STATES,
    Graph,
    Path,
    Topology,
    Triphones,
    WordAutomaton,
    WordSpan,
    stack_graphs,
    word_spans,
)
from jaxasr.models._audio import Piece, in_the_recording
from jaxasr.models._blocks import margin_for

_MOST_EXACT_CELLS = 400_000  # Frames times words.
_NODE_MULTIPLE, _BATCH_SECONDS = 256, 12
_SEARCHES = (512, 500.0), (4096, 3000.0)  # Tokens and beam: the second is for a recording on which the first fails.
_PIECE, _LAG = 1000, 2000


class Alignment(NamedTuple):
    """When each word and phone of a transcript was spoken. Pauses are the gaps between them.

    Attributes:
        words: The words, as the transcript writes them.
        phones: The phones. A model of whole words has none, and an unknown word has one, `spn`.
        seconds: The recording's length.
    """

    words: list[WordSpan]
    phones: list[WordSpan]
    seconds: float


def forced_paths(
    hmm: HMM,
    adapter: FMLLR | None,
    topology: Topology,
    frames: Sequence[Frames],
    transcripts: Sequence[Sequence[str]],
    speakers: Sequence[Hashable],
) -> list[Path]:
    """A speaker-adapted model aligns twice, and estimates the speakers' transforms from the first alignment."""
    graphs = [
        topology.transcript(words)
        if int(one.length) * len(words) <= _MOST_EXACT_CELLS
        else beam.search_graph(topology, WordAutomaton.sentence(words))
        for one, words in zip(frames, transcripts, strict=True)
    ]
    if adapter is not None:
        states = [
            path.states[: int(one.length)]
            for path, one in zip(_paths(adapter.unadapted, graphs, frames), frames, strict=True)
        ]
        transforms = adapter.supervised([one.unpadded() for one in frames], states, speakers)
        frames = adapter.with_offsets(transform_speakers(frames, speakers, transforms), states)
    return _paths(hmm, graphs, frames)


def alignment_of(path: Path, topology: Topology, rate: float, pieces: Sequence[Piece], seconds: float) -> Alignment:
    words = in_the_recording(word_spans(path, topology.vocabulary, rate), pieces)
    if not isinstance(topology, Triphones):
        return Alignment(words, [], seconds)
    states, names = np.asarray(path.states[path.states >= 0]), ("", *topology.monophones.phones)
    _, phones, _, positions = topology.contexts(states).T
    changes = (np.diff(phones, prepend=-1) != 0) | (np.diff(positions, prepend=0) < 0) | path.starts[: len(states)]
    firsts = np.flatnonzero(changes).tolist()
    spans = zip(firsts, [*firsts[1:], len(states)], strict=True)
    spoken = [
        WordSpan(names[phones[first]].replace(GARBAGE, "spn"), first / rate, end / rate)
        for first, end in spans
        if states[first] >= SILENCE_STATES
    ]
    return Alignment(words, in_the_recording(spoken, pieces), seconds)


def _paths(hmm: HMM, graphs: Sequence[Graph | beam.SearchGraph], frames: Sequence[Frames]) -> list[Path]:
    found = {
        place: _long_path(hmm, graph, frames[place])
        for place, graph in enumerate(graphs)
        if not isinstance(graph, Graph)
    }
    exact = {place: graph for place, graph in enumerate(graphs) if isinstance(graph, Graph)}
    places, short = list(exact), [frames[place] for place in exact]
    plans = plan_batches(short, _BATCH_SECONDS)
    batches = (
        (plan.frames(short), stack_graphs([exact[places[row]] for row in plan.owners()], _NODE_MULTIPLE))
        for plan in plans
    )
    for plan, paths in zip(
        plans, jax.device_get(list(run_batches(_best_paths, hmm, batches, map_shards))), strict=True
    ):
        found |= {places[member]: Path(*(leaf[row] for leaf in paths)) for row, member in enumerate(plan.members)}
    return [found[place] for place in range(len(frames))]


def _long_path(hmm: HMM, graph: beam.SearchGraph, frames: Frames) -> Path:
    rows, margin = frames.unpadded(), margin_for(hmm)
    for tokens, width in _SEARCHES:
        search = beam.Online(graph.with_self_loops(hmm.self_loops).with_search(tokens=tokens, beam=width), _PIECE, _LAG)
        for first in range(0, len(rows), _PIECE):  # A network looks at the frames around each one.
            left = max(first - margin, 0)
            (table,) = map_frames(hmm.emissions, [Frames(rows[left : first + _PIECE + margin])])
            search.feed(table[first - left : min(first + _PIECE, len(rows)) - left])
        path, complete = search.path(ended=True)
        if complete and path.starts.sum() == len(graph.grammar.finals) - 2:
            return path
    return Path(np.float32(-np.inf), *np.full((2, len(rows)), -1), np.zeros(len(rows), bool))  # type: ignore[arg-type,call-arg]


@jax.jit
def _best_paths(hmm: HMM, batch: tuple[Frames, Graph]) -> Path:
    return safe_vmap(hmm.best_path, *batch)
