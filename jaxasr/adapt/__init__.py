"""Adapting an acoustic model to new speech."""

from jaxasr.adapt import mllr
from jaxasr.adapt._tree import RegressionTree, regression_tree

__all__ = ["RegressionTree", "mllr", "regression_tree"]
