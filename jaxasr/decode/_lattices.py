"""Word lattices for many utterances."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax

from jaxasr.core._batches.batching import as_mapped
from jaxasr.core._frames import Frames
from jaxasr.decode import beam
from jaxasr.decode._search import nan_if_invalid
from jaxasr.hmm import HMM, Path


class Alternatives(NamedTuple):
    """What the beam search found in one utterance.

    Attributes:
        path: The best path. Its score is NaN if a feature or a likelihood is.
        complete: Whether that path ends a sentence. If it does not, the lattice is empty.
        lattice: The other sentences that came close.
    """

    path: Path
    complete: bool
    lattice: beam.Lattice


def lattices(hmm: HMM, graph: beam.SearchGraph, frames: Sequence[Frames], width: float = 80.0) -> list[Alternatives]:
    """As `best_paths`, with each utterance's word lattice. It runs on the host, while the next batches are searched.

    Args:
        hmm: The acoustic model, with its self-loop probabilities.
        graph: The graph, with its insertion penalty.
        frames: Each utterance's features, of shape (time, dim).
        width: How far below the best path's score another path may be, in log-likelihood.
    """
    graph, found = graph.with_self_loops(hmm.self_loops), {}
    on_host = jax.device_get(graph)
    for index, (tokens, trace, path, complete) in as_mapped(eqx.Partial(_searched, hmm, graph), frames):
        found[index] = Alternatives(path, bool(complete), beam.lattice(on_host, tokens, trace, width))
    return [found[index] for index in range(len(frames))]


def _searched(hmm: HMM, graph: beam.SearchGraph, frames: Frames) -> tuple[beam.Tokens, beam.Trace, Path, jax.Array]:
    tokens, trace = beam.search(graph, table := hmm.emissions(frames), frames.length)
    path, complete = beam.backtrace(graph, tokens, trace)
    return tokens, trace, nan_if_invalid(path, frames, table), complete
