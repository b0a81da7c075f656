"""The beam search on a table that arrives in parts, in bounded memory."""

import jax
import numpy as np

from jaxasr.core._checks import require_range
from jaxasr.decode.beam._backtrace import backtrace
from jaxasr.decode.beam._graph import SearchGraph
from jaxasr.decode.beam._search import search, start
from jaxasr.hmm import SILENCE_STATES, Path

_start, _search, _backtrace = jax.jit(start), jax.jit(search), jax.jit(backtrace)


class Online:
    """A beam search that is fed a few frames at a time, for streams and long recordings. It buffers on the host.

    Only the latest frames' traces are kept. The path before them is settled as the best one at that time, and tokens on
    other paths are dropped.

    Args:
        graph: The graph, with its self-loops and its penalty.
        block: The frames that are searched in one compiled call.
        lag: The least number of frames that stay open to change.
    """

    def __init__(self, graph: SearchGraph, block: int = 32, lag: int = 512) -> None:
        require_range("block", block, 1, lag)
        self._graph, self._block, self._lag, self._tokens = graph, block, lag, _start(graph)
        shapes = jax.eval_shape(search, graph, np.zeros((2 * lag + block, graph.num_states), graph.weights.dtype))[1]
        self._trace = jax.tree.map(lambda one: np.zeros(one.shape, one.dtype), shapes)
        self._held, self._score, self._settled = 0, 0.0, list[tuple[np.ndarray, ...]]()

    def feed(self, table: np.ndarray) -> None:
        """Search more frames.

        Args:
            table: Their log-likelihoods, of shape (time, states).
        """
        for first in range(0, len(table), self._block):
            count = len(rows := np.asarray(table[first : first + self._block]))
            rows = np.pad(rows, [(0, self._block - count), (0, 0)])
            self._tokens, trace = _search(self._graph, rows, np.int32(count), self._tokens)
            for kept, new in zip(self._trace, trace, strict=True):
                kept[self._held : self._held + self._block] = new
            self._held += count
            if self._held > 2 * self._lag:
                self._settle()

    def path(self, *, ended: bool = False) -> tuple[Path, bool]:
        """The best path through all the frames so far, apart from those taken, and whether it ends a sentence.

        Args:
            ended: No more frames will come, so the path should end a sentence.
        """
        path, complete = self._open_path(ended)
        columns = zip(*self._settled, (column[: self._held] for column in path[1:]), strict=True)
        return Path(path.score + self._score, *map(np.concatenate, columns)), bool(complete)  # type: ignore[arg-type]

    def take_settled(self) -> Path | None:
        """Remove the frames whose words can no longer change, and return their path, with a score of 0.

        Later paths start after them, so they stay short however long the search runs. It is None if there are none.
        """
        if not self._settled:
            return None
        states, words, starts = map(np.concatenate, zip(*self._settled, strict=True))
        if not (cut := np.flatnonzero(starts | (words < 0)).max(initial=0)):  # The last word may still grow.
            return None
        self._settled = [(states[cut:], words[cut:], starts[cut:])]
        return Path(np.float32(0), states[:cut], words[:cut], starts[:cut])  # type: ignore[arg-type]

    def _open_path(self, ended: bool) -> tuple[Path, np.ndarray]:
        tokens = self._tokens._replace(time=np.int32(self._held))  # type: ignore[arg-type]
        return jax.device_get(_backtrace(self._graph, tokens, self._trace, ended=ended))

    def _settle(self) -> None:
        """It cuts between words, since the backtrace names a word from its last phone."""
        path, most = self._open_path(False)[0], self._held - self._lag
        between = np.flatnonzero((path.starts | (path.states < SILENCE_STATES))[self._block : most + 1])
        cut = self._block + between[-1] if between.size else most
        self._drop_other_paths(cut)
        self._settled.append(tuple(np.array(column[:cut]) for column in path[1:]))
        self._held, self._score = self._held - cut, self._score + float(self._trace.best[:cut].sum(dtype=float))
        for kept in self._trace:
            kept[: self._held] = kept[cut : cut + self._held].copy()

    def _drop_other_paths(self, cut: int) -> None:
        """Trace every state of every token back to the cut, and keep those that meet the best one there."""
        scores, trace = np.asarray(self._tokens.scores), self._trace
        lasts = np.maximum((np.asarray(self._graph.states) < self._graph.num_states).sum(0) - 1, 0)
        live = np.flatnonzero(scores > -np.inf)
        positions, slots = np.divmod(live, self._graph.tokens)
        for time in range(self._held - 1, cut - 1, -1):
            moved, sources = trace.moved[time, positions, slots], trace.sources[time, slots]
            entered = moved & (positions == 0)
            positions = np.where(entered, lasts[trace.nodes[time - 1, sources]], positions - moved)
            slots = np.where(entered, sources, slots)
        if live.size:
            best, scores = scores.flat[live].argmax(), scores.copy()
            scores.flat[live[(positions != positions[best]) | (slots != slots[best])]] = -np.inf
            self._tokens = self._tokens._replace(scores=jax.device_put(scores))
