"""Transforms that fit an acoustic model and its features to each other."""

from jaxasr.adapt import fmllr, fmmi, mllr, mllt
from jaxasr.adapt._lda import lda
from jaxasr.adapt._tree import RegressionTree, regression_tree

__all__ = ["RegressionTree", "fmllr", "fmmi", "lda", "mllr", "mllt", "regression_tree"]
