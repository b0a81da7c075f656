"""Transforms that fit an acoustic model and its features to each other."""

from jaxasr.adapt import fmllr, fmmi, mllr, mllt
from jaxasr.adapt._lda import lda
from jaxasr.adapt._tree import RegressionTree, regression_tree
from jaxasr.adapt._vts import Environment, VTSModel

__all__ = ["Environment", "RegressionTree", "VTSModel", "fmllr", "fmmi", "lda", "mllr", "mllt", "regression_tree"]
