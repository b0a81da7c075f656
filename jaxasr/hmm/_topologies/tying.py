"""Decision-tree tying of triphone states (Young, Odell and Woodland, 1994). It runs once, on the host."""

import dataclasses
import heapq
import itertools
from collections.abc import Iterator

import numpy as np

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.hmm._graphs.spelling import SILENCE
from jaxasr.hmm._topologies.state_tables import FIRST, LAST, PLACE, PLACES, Tree
from jaxasr.hmm._topologies.topology import SILENCE_STATES
from jaxasr.hmm._topologies.triphones import Triphones

_VARIANCE_FLOOR = 0.01  # As a fraction of the data's variance.
_COLUMNS = (0, 2, 4)  # Those of the left phone, the right phone and the place in a context.
_PLACE_SETS = (FIRST, FIRST + LAST), (LAST, FIRST + LAST), *((place,) for place in range(PLACES))


@dataclasses.dataclass
class _Node:
    members: np.ndarray
    split: "tuple[int, tuple[int, ...], _Node, _Node] | None" = None


def tie_states(
    topology: Triphones, rows: np.ndarray, contexts: np.ndarray, states: int, least_frames: float = 100
) -> Triphones:
    """Tie triphone states by growing decision trees (Young, Odell and Woodland, 1994). Runs on the host.

    There is one tree for each phone and state position. Each step makes the split that most increases the likelihood of
    the data, with one diagonal Gaussian for each leaf. The questions need no phonetic knowledge: they are the sets of
    phones that bottom-up clustering of acoustically similar phones produces.

    Args:
        topology: The triphones whose states are to be tied. Their present trees are replaced.
        rows: The training features, of shape (frames, dim).
        contexts: Each frame's triphone context from `Triphones.contexts`, of shape (frames, 4). With a fifth
            column, the trees also ask about the phone's place in its word.
        states: The largest number of tied states, including silence. It must be at least the number of monophone
            states. The result has fewer if no further split is allowed or increases the likelihood.
        least_frames: The minimum occupancy, in frames, on each side of a split.

    Returns:
        The topology with the new trees. Its `states` method converts the contexts to a tied-state alignment.

    Example:
        The phone A sounds different after B and after C, so it gets a second state:

        >>> topology = hmm.Triphones({"ba": [["B", "A"]], "ca": [["C", "A"]]}, states_per_phone=1)
        >>> contexts = np.concatenate([topology.contexts(np.array(states)) for states in ([4, 3], [5, 3])])
        >>> rows = np.array([[0.0], [-1.0], [0.0], [1.0]])
        >>> topology.num_states, hmm.tie_states(topology, rows, contexts, 10, least_frames=1).num_states
        (6, 7)
    """
    monophones = topology.monophones
    require_range("the number of tied states", states, monophones.num_states)
    require_finite("the features", rows)
    if contexts.shape not in ((len(rows), 4), (len(rows), 5)):
        raise InputError(f"{len(rows)} frames need contexts of shape ({len(rows)}, 4 or 5), not {contexts.shape}")
    count = 1 + len(monophones.phones)
    seen, sums = _sums(np.asarray(rows), contexts, count)
    sets = _questions(np.array([sums[seen[:, 1] == phone].sum(0) for phone in range(count)]))
    questions = [(side, tuple(np.flatnonzero(members).tolist())) for side in (0, 1) for members in sets]
    questions += [(PLACE, places) for places in _PLACE_SETS if contexts.shape[1] > _COLUMNS[PLACE]]
    every_answer = np.array([np.isin(seen[:, _COLUMNS[side]], values) for side, values in questions])
    roots = [
        [_Node(np.flatnonzero((seen[:, 1] == phone) & (seen[:, 3] == position))) for position in range(len(trees))]
        for phone, trees in enumerate(topology.trees, 1)
    ]
    queue: list[tuple[float, int, _Node, int, np.ndarray]] = []
    tie_breaker = itertools.count()

    def queue_best_split(node: _Node) -> None:
        member_sums = sums[node.members]
        answers = every_answer[:, node.members]
        yes = answers @ member_sums
        no = (whole := member_sums.sum(0)) - yes
        if not (allowed := np.flatnonzero(np.minimum(yes[:, 0], no[:, 0]) >= max(least_frames, 1))).size:
            return
        gains = _log_likelihood(yes[allowed]) + _log_likelihood(no[allowed]) - _log_likelihood(whole)
        if gains.max() > 0:
            best = int(allowed[gains.argmax()])
            heapq.heappush(queue, (-gains.max(), next(tie_breaker), node, best, answers[best]))

    for root in itertools.chain(*roots):
        queue_best_split(root)
    for _ in range(states - monophones.num_states):
        if queue:
            *_, node, question, answers = heapq.heappop(queue)
            halves = _Node(node.members[answers]), _Node(node.members[~answers])
            node.split = *questions[question], *halves
            for half in halves:
                queue_best_split(half)
    numbers = itertools.count(SILENCE_STATES)
    return topology._with_trees(tuple(tuple(_numbered(root, numbers) for root in trees) for trees in roots))


def _sums(rows: np.ndarray, contexts: np.ndarray, phones: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct contexts, and for each the count, sum and sum of squares of its standardised frames."""
    shape = (phones, phones, phones, int(contexts[:, 3].max()) + 1, PLACES)[: contexts.shape[1]]
    codes, index = np.unique(np.ravel_multi_index(tuple(contexts.T), shape), return_inverse=True)
    firsts, seconds = [], []
    for column in rows.T:
        values = column.astype(float)
        values = (values - values.mean()) / (values.std() + 1e-12)
        firsts.append(np.bincount(index, values))
        seconds.append(np.bincount(index, values**2))
    return np.column_stack(np.unravel_index(codes, shape)), np.column_stack([np.bincount(index), *firsts, *seconds])


def _log_likelihood(sums: np.ndarray) -> np.ndarray:
    """The log-likelihood of frames under the Gaussian that is fitted to them, up to a constant for each frame."""
    count, dim = sums[..., :1], sums.shape[-1] // 2
    means = sums[..., 1:] / np.maximum(count, 1)
    first, second = means[..., :dim], means[..., dim:]
    return -0.5 * (count * np.log(np.maximum(second - first**2, _VARIANCE_FLOOR))).sum(-1)


def _questions(sums: np.ndarray) -> np.ndarray:
    """Derive the questions by bottom-up clustering of the phones, as rows of booleans that mark sets of phones.

    They are each phone alone, and each cluster on the way to merging all phones, both with and without silence.
    """
    questions = list(np.eye(len(sums), dtype=bool))
    # Every phone gets the same weight, since otherwise the rare phones would all be merged first.
    shares = sums / np.maximum(sums[:, :1], 1)
    clusters = [(members, shares[phone]) for phone, members in enumerate(questions) if phone != SILENCE]
    while len(clusters) > 1:
        stats = np.array([total for _, total in clusters])
        losses = _log_likelihood(stats)[:, None] + _log_likelihood(stats) - _log_likelihood(stats[:, None] + stats)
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
