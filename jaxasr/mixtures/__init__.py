"""Gaussian and q-Gaussian mixture models, their initialisation, and training by EM."""

from jaxasr.mixtures import em, kmeans, q_gaussian
from jaxasr.mixtures._block import BlockGMM
from jaxasr.mixtures._diagonal import DiagonalGMM
from jaxasr.mixtures._full import FullGMM
from jaxasr.mixtures._mixture import Mixture, Moments
from jaxasr.mixtures._q_mixture import QGMM
from jaxasr.mixtures._start import from_kmeans, single_gaussian, variance_floor
from jaxasr.mixtures._uncertain import UncertainGMM

__all__ = [
    "QGMM",
    "BlockGMM",
    "DiagonalGMM",
    "FullGMM",
    "Mixture",
    "Moments",
    "UncertainGMM",
    "em",
    "from_kmeans",
    "kmeans",
    "q_gaussian",
    "single_gaussian",
    "variance_floor",
]
