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
from jaxasr.decode.beam._indexing import hashed, take
from jaxasr.hmm import WordAutomaton

_MULTIPLIERS = 0x9E3779B1, 0xC2B2AE3D
_NO_KEY = np.iinfo(np.int32).min
_MOST_EVICTIONS, _ROWS_PER_ENTRY = 100, 2.3


class LookAhead(NamedTuple):
    """Each entry is a weight, and the state that follows. After a word, the weight includes that state's `best`.

    Attributes:
        keys: A cuckoo hash table for each state, end to end, so that a token's look-ups fall close together. A row
            holds an entry's item, the state that follows, and the bits of its weight. Row 0 is an empty table.
        lowest: For state 0, a row for each item, with the state that follows and the bits of its weight.
        levels: For each state, the tables that it backs off through, with its own first. Each has its first row, its
            size less one, and the bits of the total weight of backing off beyond it.
        best: The look-ahead of each state before any phone of the next word is known.
        finals: The weight of ending the sentence in each state.
    """

    keys: Int[Array, "rows 3"]
    lowest: Int[Array, "items 2"]
    levels: Int[Array, "states levels 3"]
    best: Float[Array, " states"]
    finals: Float[Array, " states"]

    def follow(self, states: Any, items: Any) -> tuple[Array, Array, Array]:
        """For each state and item: the state that follows, the back-off weight, and the entry's own weight."""
        xp: Any = np if isinstance(self.keys, np.ndarray) else jnp
        lowest, (firsts, masks, bits) = take(self.lowest, items.clip(0)), take(self.levels, states).T
        costs: Any = [0, *bits.view(np.float32)]
        following, cost, weight = lowest[:, 0], costs[-1], lowest[:, 1]
        keys = take(self.keys, firsts[:, None] + (xp.stack(_hashes(items)) & masks[:, None]))
        for level in reversed(range(len(firsts))):
            for key in keys[level]:
                found = key[:, 0] == items
                following, weight = xp.where(found, key[:, 1], following), xp.where(found, key[:, 2], weight)
                cost = xp.where(found, costs[level], cost)
        return following, cost, weight.view(np.float32)


def _hashes(items: Any) -> list[Any]:
    return [hashed(items.astype(np.uint32) * np.uint32(multiplier)) for multiplier in _MULTIPLIERS]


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
    rows, firsts, masks = _cuckoo(states[~root], items[~root], len(best))
    keys = np.vstack([np.column_stack([items, following, _bits(weights)])[~root], [_NO_KEY, 0, 0]]).astype(np.int32)
    levels = [(firsts[state], masks[state], _bits(cost)) for state, cost in zip(lower, back_offs[1:], strict=False)]
    tables = keys[rows], np.column_stack([lowest, _bits(lowest_weights)]), np.transpose(levels, (2, 0, 1))
    arrays: Any = *(np.ascontiguousarray(table, np.int32) for table in tables), *map(as_float, (best, automaton.finals))
    return jax.device_put(LookAhead(*arrays))


def _bits(weights: np.ndarray) -> np.ndarray:
    return weights.astype(np.float32).view(np.int32)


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


def _cuckoo(states: np.ndarray, items: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The entry in each row or −1, and the first row and the mask of each state's table.

    Each entry without a row evicts another, which then tries its other row. A table in which that never ends doubles.
    """
    entries, hashes = np.bincount(states, minlength=count), np.array(_hashes(items))
    sizes = np.where(entries, 1 << np.ceil(np.log2(_ROWS_PER_ENTRY * entries.clip(1))).astype(int), 0)
    side, homeless = np.zeros(len(states), np.int8), np.arange(len(states), dtype=np.int32)
    while True:
        firsts, masks = np.where(sizes, 1 + np.cumsum(sizes) - sizes, 0), (sizes - 1).clip(0)
        choices, table = firsts[states] + (hashes & masks[states]), np.full(1 + sizes.sum(), -1, np.int32)
        settled = np.setdiff1d(np.arange(len(states)), homeless, assume_unique=True)
        table[choices[side[settled], settled]] = settled
        for _ in range(_MOST_EVICTIONS):
            rows = choices[side[homeless], homeless]
            evicted, table[rows] = np.unique(table[rows]), homeless
            homeless = np.concatenate([homeless[table[rows] != homeless], evicted[evicted >= 0]])
            if not homeless.size:
                return table, firsts, masks
            side[homeless] ^= 1
        sizes[np.unique(states[homeless])] *= 2  # Entries in different rows stay so under a longer mask.
