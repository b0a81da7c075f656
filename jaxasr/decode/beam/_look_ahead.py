"""A word automaton as tables that the search reads as it goes, so that lexicon and grammar are never multiplied out.

An item is a word, or the set of words below a node of the prefix tree. A state has an entry only for the items in which
it has a word of its own. For any other it backs off at once, which merges its tokens with those of other histories and
changes no score (Soltau and Saon, 2009). A set's entry holds the sum over its words, as a look-ahead. The search
needs a quarter of the tokens that it does with their maximum.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxasr.core._numerics import as_float
from jaxasr.hmm import WordAutomaton

_MULTIPLIERS = (0x9E3779B1, 0x85EBCA77), (0xC2B2AE3D, 0x27D4EB2F)
_MOST_EVICTIONS = 500


class LookAhead(NamedTuple):
    """Each entry is a weight, and the state that follows. After a word, the weight includes that state's `best`.

    Attributes:
        keys: A cuckoo hash table. A row holds an entry's state, its item, the state that follows, and the bits of
            its weight.
        lowest: For state 0, the state that follows each item.
        lowest_weights: For state 0, the weight of each item.
        lower: The states that each state backs off to in turn, of shape (levels, states). The first is itself.
        back_offs: The total weight of backing off to each of those and to state 0, of shape (levels + 1, states).
        best: The look-ahead of each state before any phone of the next word is known.
        finals: The weight of ending the sentence in each state.
    """

    keys: Int[Array, "rows 4"]
    lowest: Int[Array, " items"]
    lowest_weights: Float[Array, " items"]
    lower: Int[Array, "levels states"]
    back_offs: Float[Array, "levels+1 states"]
    best: Float[Array, " states"]
    finals: Float[Array, " states"]

    def follow(self, states: Any, items: Any) -> tuple[Array, Array, Array]:
        """For each state and item: the state that follows, the back-off weight, and the entry's own weight."""
        where: Any = np.where if isinstance(self.keys, np.ndarray) else jnp.where
        following, cost, weight = (
            take(self.lowest, items.clip(0)),
            take(self.back_offs[-1], states),
            take(self.lowest_weights, items.clip(0)),
        )
        for level in reversed(range(len(self.lower))):
            state = take(self.lower[level], states) if level else states
            for row in rows_of(state, items, len(self.keys)):
                key = take(
                    self.keys, where((state > 0) & (items >= 0), row, 0)
                )  # A needless read would miss the cache.
                found = (key[:, 0] == state) & (key[:, 1] == items)
                following, weight = (
                    where(found, key[:, 2], following),
                    where(found, key[:, 3].view(np.float32), weight),
                )
                cost = where(found, take(self.back_offs[level], states) if level else 0, cost)
        return following, cost, weight


def take(array: Any, indices: Any) -> Any:
    if isinstance(array, np.ndarray):
        return array[indices]
    return array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def rows_of(first: Any, second: Any, size: int) -> list[Any]:
    """Two multiplicative hashes of a pair of integers, below `size`, which is a power of two."""
    first, second, shift = first.astype(np.uint32), second.astype(np.uint32), np.uint32(33 - size.bit_length())
    mixed = (first * np.uint32(one) + second * np.uint32(other) for one, other in _MULTIPLIERS)
    return [(((value ^ (value >> 15)) * np.uint32(0x2C1B3C6D)) >> shift).astype(np.int32) for value in mixed]


def look_ahead(automaton: WordAutomaton, members: np.ndarray) -> LookAhead:
    """`members` holds pairs of a word and an item that it is in."""
    count, words = int(members[:, 1].max(initial=0)) + 1, len(automaton.vocabulary)
    lower, back_offs = [np.arange(len(automaton.lower))], [np.zeros(len(automaton.lower))]
    while lower[-1].any():
        back_offs.append(back_offs[-1] + np.where(lower[-1] > 0, automaton.back_offs[lower[-1]], 0))
        lower.append(automaton.lower[lower[-1]])
    best = np.full(len(automaton.lower), -np.inf)
    np.maximum.at(best, automaton.sources, automaton.weights)
    best = np.maximum(
        np.max([best[state] + cost for state, cost in zip(lower, back_offs, strict=True)], 0), automaton.finals
    )
    best = np.where(best > -np.inf, best, 0)
    codes, weights, following = _own_entries(automaton, members, count, automaton.weights + best[automaton.targets])
    states, items = np.divmod(codes, count)
    own = weights.copy()
    for state, cost in zip(lower[1:], back_offs[1:], strict=True):  # A set also has the words that it backs off for.
        place = np.searchsorted(codes, wanted := state[states].astype(np.int64) * count + items).clip(
            max=len(codes) - 1
        )
        weights = np.where(
            (codes[place] == wanted) & (items >= words), np.logaddexp(weights, own[place] + cost[states]), weights
        )
    lowest, lowest_weights, root = np.zeros(count, np.int32), np.full(count, -np.inf), states == 0
    lowest[items[root]], lowest_weights[items[root]] = following[root], weights[root]
    rows = _cuckoo(states[~root], items[~root])
    bits = weights.astype(np.float32).view(np.int32)
    keys = np.vstack([np.column_stack([states, items, following, bits])[~root], [-1, -1, 0, 0]]).astype(np.int32)[rows]
    arrays: Any = (
        keys,
        lowest,
        as_float(lowest_weights),
        np.array(lower[:-1], np.int32),
    )
    return jax.device_put(LookAhead(*arrays, *map(as_float, (np.array(back_offs), best, automaton.finals))))


def _own_entries(
    automaton: WordAutomaton, members: np.ndarray, count: int, weights: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Each pair of a state and an item as a sorted code, with the sum over its arcs and the state that follows."""
    members = members[np.argsort(members[:, 0], kind="stable")]
    sizes = np.bincount(members[:, 0], minlength=len(automaton.vocabulary))
    arcs = np.repeat(np.arange(len(weights)), repeats := sizes[automaton.words])
    within = np.arange(len(arcs)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    items = members[(np.cumsum(sizes) - sizes)[automaton.words[arcs]] + within, 1]
    codes = automaton.sources[arcs].astype(np.int64) * count + items
    order = np.argsort(codes, kind="stable")
    firsts = np.flatnonzero(np.diff(codes[order], prepend=-1))
    sums, order = np.logaddexp.reduceat(weights[arcs[order]], firsts), order[firsts]
    arcs, is_word = arcs[order], items[order] < len(automaton.vocabulary)
    return codes[order], sums, np.where(is_word, automaton.targets[arcs], automaton.sources[arcs])


def _cuckoo(states: np.ndarray, items: np.ndarray) -> np.ndarray:
    """The entry in each row, or −1. Each entry without a row evicts another, which then tries its other row."""
    size = 1 << max(int(2.3 * len(states)), 8).bit_length()
    while True:
        choices, side = np.array(rows_of(states, items, size)), np.zeros(len(states), np.int8)
        table, homeless = np.full(size, -1, np.int32), np.arange(len(states), dtype=np.int32)
        for _ in range(_MOST_EVICTIONS):
            rows = choices[side[homeless], homeless]
            evicted, table[rows] = np.unique(table[rows]), homeless
            homeless = np.concatenate([homeless[table[rows] != homeless], evicted[evicted >= 0]])
            if not homeless.size:
                return table
            side[homeless] ^= 1
        size *= 2
