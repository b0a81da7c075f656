"""Reproducible sampling on the host."""

import hashlib
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """Select at most `most` of the items, evenly spaced through the sequence."""
    count = min(most, len(items))
    return [items[index * len(items) // count] for index in range(count)]


def seeded(seed: int, *labels: str) -> np.random.Generator:
    """Return a NumPy random generator whose stream depends only on the seed and the labels."""
    return np.random.default_rng(int.from_bytes(hashlib.sha256(repr((int(seed), *labels)).encode()).digest()))
