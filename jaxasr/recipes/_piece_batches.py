"""Batches for MMI on sentences. They are cut into equal pieces, which share their passes through the denominator."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxasr.core._batches.batching import BatchPlan, plan_batches
from jaxasr.core._frames import Frames
from jaxasr.core._sampling import seeded
from jaxasr.hmm import mmi, stack_graphs, state_sequence
from jaxasr.recipes._disk_buffer import read
from jaxasr.recipes._speech import Speech

_PIECE_FRAMES, _BATCH_SECONDS, _NODE_MULTIPLE = 200, 16, 16


def piece_batches(speech: Speech, num_states: int) -> Sequence[mmi.Batch]:
    """As `data.sequence_batches` of the shuffled pieces, but a batch is only in memory while it is used."""
    pieces = [
        slice(start, min(start + _PIECE_FRAMES, end))
        for first, end in itertools.pairwise(np.cumsum([0, *speech.lengths]).tolist())
        for start in range(first, end, _PIECE_FRAMES)
    ]
    pieces = [pieces[index] for index in seeded(0, "pieces").permutation(len(pieces))]
    plans = plan_batches([Frames(speech.rows[piece]) for piece in pieces], _BATCH_SECONDS)
    visits = 1 + max(int(np.count_nonzero(np.diff(speech.states[piece]))) for piece in pieces)
    return _Batches(speech, num_states, pieces, plans, -(-visits // _NODE_MULTIPLE) * _NODE_MULTIPLE)


@dataclasses.dataclass(frozen=True)
class _Batches(Sequence[mmi.Batch]):
    speech: Speech
    num_states: int
    pieces: Sequence[slice]
    plans: Sequence[BatchPlan]
    nodes: int  # Of every graph, so that the batches share one shape.

    def __len__(self) -> int:
        return len(self.plans)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return dataclasses.replace(self, plans=self.plans[index])
        pieces = [self.pieces[member] for member in self.plans[index].members]
        plan = self.plans[index]._replace(members=list(range(len(pieces))))
        states = [self.speech.states[piece].astype(np.int32) for piece in pieces]
        graphs = [state_sequence(states[owner], self.num_states) for owner in plan.owners()]
        frames = plan.frames([Frames(read(self.speech.rows, piece)) for piece in pieces])
        labels = plan.frames(list(map(Frames, states))).values
        return jax.device_put(mmi.Batch(frames, stack_graphs(graphs, self.nodes), labels))
