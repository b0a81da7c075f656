"""Mappings from noisy features to clean ones, learned from stereo data: Joint-GMM, SPLICE and their Eigen forms.

Stereo data is the same speech with and without noise. Throughout, x is a clean frame, y is its noisy copy and s is a
mixture component. An environment is one training condition, such as one noise at one SNR. Equation numbers are those of
the paper on Eigen Joint GMM feature enhancement; see docs/stereo.md.
"""

from jaxasr.enhance.stereo._eigen_joint import EigenJointGMM, Evidence
from jaxasr.enhance.stereo._eigen_space import EigenSpace, eigen_space
from jaxasr.enhance.stereo._eigen_splice import EigenSPLICE, environment_biases
from jaxasr.enhance.stereo._environments import adaptive_training, environment_means
from jaxasr.enhance.stereo._joint import conditional, joint_gmm
from jaxasr.enhance.stereo._mapping import PiecewiseLinear
from jaxasr.enhance.stereo._noise_mean import NoiseNormalized, noise_mean
from jaxasr.enhance.stereo._pairs import Pairs, pairs
from jaxasr.enhance.stereo._splice import splice

__all__ = [
    "EigenJointGMM",
    "EigenSPLICE",
    "EigenSpace",
    "Evidence",
    "NoiseNormalized",
    "Pairs",
    "PiecewiseLinear",
    "adaptive_training",
    "conditional",
    "eigen_space",
    "environment_biases",
    "environment_means",
    "joint_gmm",
    "noise_mean",
    "pairs",
    "splice",
]
