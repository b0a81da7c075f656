"""Tying triphones' states with decision trees (Young, Odell and Woodland, 1994). It runs once, on the host."""

import dataclasses
import heapq
import itertools
from collections.abc import Iterator

import numpy as np

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.hmm._spelling import SILENCE
from jaxasr.hmm._topology import SILENCE_STATES
from jaxasr.hmm._triphones import Tree, Triphones

_VARIANCE_FLOOR = 0.01  # Of the data's variance.
_NEIGHBOURS = (0, 2)  # Their columns in a context.


@dataclasses.dataclass
class _Node:
    members: np.ndarray
    split: "tuple[int, tuple[int, ...], _Node, _Node] | None" = None


def tie_states(
    topology: Triphones, rows: np.ndarray, contexts: np.ndarray, states: int, least_frames: float = 100
) -> Triphones:
    """Grow trees to at most `states` states, by the splits that most raise the likelihood under one Gaussian each.

    `rows` are features, and `contexts` are theirs from `Triphones.contexts`. The questions need no phonetician: they
    are the clusters that merging similar phones passes through.
    """
    monophones = topology.monophones
    require_range("the number of tied states", states, monophones.num_states)
    require_finite("the features", rows)
    if contexts.shape != (len(rows), 4):
        raise InputError(f"{len(rows)} frames need contexts of shape ({len(rows)}, 4), not {contexts.shape}")
    count = 1 + len(monophones.phones)
    seen, sums = _sums(np.asarray(rows), contexts, count)
    questions = _questions(np.array([sums[seen[:, 1] == phone].sum(0) for phone in range(count)]))
    roots = [
        [_Node(np.flatnonzero((seen[:, 1] == phone) & (seen[:, 3] == place))) for place in range(len(own))]
        for phone, own in enumerate(topology.trees, 1)
    ]
    queue: list[tuple[float, int, _Node, int, int, np.ndarray]] = []
    ticket = itertools.count()

    def offer(node: _Node) -> None:
        own = sums[node.members]
        answers = np.stack([questions[:, seen[node.members, column]] for column in _NEIGHBOURS])
        yes = answers @ own
        no = own.sum(0) - yes
        gains = _log_likelihood(yes) + _log_likelihood(no) - _log_likelihood(own.sum(0))
        gains[np.minimum(yes[..., 0], no[..., 0]) < max(least_frames, 1)] = -np.inf
        side, question = map(int, np.unravel_index(gains.argmax(), gains.shape))
        if gains.max() > 0:
            heapq.heappush(queue, (-gains.max(), next(ticket), node, side, question, answers[side, question]))

    for root in itertools.chain(*roots):
        offer(root)
    for _ in range(states - monophones.num_states):
        if queue:
            *_, node, side, question, answers = heapq.heappop(queue)
            halves = _Node(node.members[answers]), _Node(node.members[~answers])
            node.split = side, tuple(np.flatnonzero(questions[question]).tolist()), *halves
            for half in halves:
                offer(half)
    numbers = itertools.count(SILENCE_STATES)
    return topology._with_trees(tuple(tuple(_numbered(root, numbers) for root in own) for own in roots))


def _sums(rows: np.ndarray, contexts: np.ndarray, phones: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct contexts, and for each the count, sum and sum of squares of its standardised frames."""
    shape = (phones, phones, phones, int(contexts[:, 3].max()) + 1)
    codes, index = np.unique(np.ravel_multi_index(tuple(contexts.T), shape), return_inverse=True)
    firsts, seconds = [], []
    for column in rows.T:
        values = column.astype(float)
        values = (values - values.mean()) / (values.std() + 1e-12)
        firsts.append(np.bincount(index, values))
        seconds.append(np.bincount(index, values**2))
    return np.column_stack(np.unravel_index(codes, shape)), np.column_stack([np.bincount(index), *firsts, *seconds])


def _log_likelihood(sums: np.ndarray) -> np.ndarray:
    """Of frames under their own Gaussian, up to a constant for each frame."""
    count, (first, second) = sums[..., :1], np.split(sums[..., 1:] / np.maximum(sums[..., :1], 1), 2, axis=-1)
    return -0.5 * (count * np.log(np.maximum(second - first**2, _VARIANCE_FLOOR))).sum(-1)


def _questions(sums: np.ndarray) -> np.ndarray:
    """Sets of phones, as rows of booleans: each alone, and each cluster on the way to merging them all."""
    questions = list(np.eye(len(sums), dtype=bool))
    # Each phone counts the same, or the rare ones would all merge first.
    shares = sums / np.maximum(sums[:, :1], 1)
    clusters = [(own, shares[phone]) for phone, own in enumerate(questions) if phone != SILENCE]
    while len(clusters) > 1:
        own = np.array([total for _, total in clusters])
        losses = _log_likelihood(own)[:, None] + _log_likelihood(own) - _log_likelihood(own[:, None] + own)
        np.fill_diagonal(losses, np.inf)
        first, second = sorted(map(int, np.unravel_index(losses.argmin(), losses.shape)))
        (phones, total), (others, more) = clusters.pop(second), clusters.pop(first)
        clusters.append((phones | others, total + more))
        questions += [phones | others, phones | others | questions[SILENCE]]
    return np.array(questions)


def _numbered(node: _Node, numbers: Iterator[int]) -> Tree:
    if node.split is None:
        return next(numbers)
    side, phones, yes, no = node.split
    return side, phones, _numbered(yes, numbers), _numbered(no, numbers)
