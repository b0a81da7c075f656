"""Repeatable choices on the host."""

import hashlib
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """At most this many of the items, evenly spaced."""
    count = min(most, len(items))
    return [items[index * len(items) // count] for index in range(count)]


def seeded(seed: int, *labels: str) -> np.random.Generator:
    """A generator that depends on nothing but its arguments."""
    return np.random.default_rng(int.from_bytes(hashlib.sha256(repr((int(seed), *labels)).encode()).digest()))
