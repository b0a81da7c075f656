"""A model's settings as plain data, for the record of a run."""

import dataclasses
from typing import Any

import equinox as eqx
import numpy as np

from jaxasr.core._trees import Digested
from jaxasr.hmm import LanguageModel, Triphones


def describe(node: Any) -> Any:
    """A model as JSON data: modules by class and fields, numbers by value, arrays by shape, and functions by name.

    Args:
        node: Any pytree, such as a front end or a recogniser.

    Example:
        >>> systems.describe(features.Log(0.5))
        {'type': 'Log', 'floor': 0.5}
    """
    if eqx.is_array(node):
        return f"array{list(node.shape)}" if node.ndim else describe(_shortest(node))
    if isinstance(node, LanguageModel | Digested):
        return str(node)
    if isinstance(node, Triphones):
        return {"type": "Triphones", "states": node.num_states, "language_model": describe(node.language_model)}
    if dataclasses.is_dataclass(node) and not isinstance(node, type):
        fields = {field.name: describe(getattr(node, field.name)) for field in dataclasses.fields(node)}
        return {"type": type(node).__name__, **fields}
    if isinstance(node, list | tuple):
        return [describe(item) for item in node]
    if isinstance(node, dict):
        return {str(key): describe(value) for key, value in node.items()}
    if node is None or isinstance(node, int | str) or (isinstance(node, float) and np.isfinite(node)):
        return node
    return getattr(node, "__name__", str(node))


def _shortest(scalar: Any) -> Any:
    """0.1 in float32 is written as 0.1."""
    return float(str(np.asarray(scalar)[()])) if eqx.is_inexact_array(scalar) else scalar.item()
