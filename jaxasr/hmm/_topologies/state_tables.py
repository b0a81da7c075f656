"""The decision trees of `Triphones`, and the tables that they are looked up in."""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from jaxasr.hmm._graphs.spelling import SILENCE
from jaxasr.hmm._topologies.topology import SILENCE_STATES

Tree = Any
"""A leaf is a tied state's index. A question is a tuple of what it asks about (0 for the left phone, 1 for the right,
and `PLACE` for the place in the word), the values that answer yes, the subtree for yes and the subtree for no."""
Trees = tuple[tuple[Tree, ...], ...]

Result = TypeVar("Result")

PLACE, PLACES = 2, 4
FIRST, LAST = 1, 2
"""A phone's place in its word is 0 inside it, or the sum of those of these that hold."""


def remembered(function: Callable[..., Result]) -> Callable[..., Result]:
    """`lru_cache`, which first asks whether the arguments are the very same as last time. Hashing them is slow."""
    cached, last = functools.lru_cache(maxsize=8)(function), list[Any]([(), None])

    @functools.wraps(function)
    def recalled(*arguments: Any) -> Result:
        before, result = last
        if not before or any(map(operator.is_not, arguments, before)):
            last[:] = arguments, (result := cached(*arguments))
        return result

    return recalled


def places_in(count: int) -> list[int]:
    """The places of the phones of a word that has so many."""
    return [FIRST * (index == 0) + LAST * (index == count - 1) for index in range(count)]


@remembered
def state_table(trees: Trees) -> np.ndarray:
    """The tied states by left phone, central phone, right phone, place and state position.

    Trees that never ask about the place have only one.
    """
    count = 1 + len(trees)
    places = PLACES if any(_asks_the_place(tree) for phone_trees in trees for tree in phone_trees) else 1
    asked, table = np.indices((count, count, places)), np.zeros((count,) * 3 + (places, len(trees[0])), np.int32)

    def leaves(tree: Tree) -> Any:
        if isinstance(tree, int):
            return tree
        side, values, yes, no = tree
        return np.where(np.isin(asked[side], values), leaves(yes), leaves(no))

    for phone, phone_trees in enumerate(trees, 1):
        for position, tree in enumerate(phone_trees):
            table[:, phone, :, :, position] = leaves(tree)
    return table


@remembered
def state_origins(trees: Trees) -> np.ndarray:
    """Each tied state's central phone and its position within that phone, of shape (states, 2)."""
    table = state_table(trees)
    origins = np.zeros((table.max() + 1, 2), np.int32)
    origins[table, 0], origins[table, 1] = np.arange(len(table))[:, None, None, None], np.arange(table.shape[4])
    origins[:SILENCE_STATES] = [(SILENCE, position) for position in range(SILENCE_STATES)]
    return origins


def _asks_the_place(tree: Tree) -> bool:
    return not isinstance(tree, int) and (tree[0] == PLACE or any(map(_asks_the_place, tree[2:])))
