"""Adaptation of acoustic models, and the feature transforms that are trained against them.

`mllr` and `VTSModel` move a model's Gaussians towards the test data. `fmllr` moves a speaker's features towards the
model. `lda`, `mllt` and `fmmi` estimate feature transforms in training.
"""

from jaxasr.adapt import fmllr, fmmi, mllr, mllt
from jaxasr.adapt._lda import lda
from jaxasr.adapt._tree import RegressionTree, regression_tree
from jaxasr.adapt._vts import Environment, VTSModel

__all__ = ["Environment", "RegressionTree", "VTSModel", "fmllr", "fmmi", "lda", "mllr", "mllt", "regression_tree"]
