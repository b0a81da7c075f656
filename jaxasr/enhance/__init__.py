"""Transforms that estimate clean speech from noisy speech."""

from jaxasr.enhance._subtraction import SpectralSubtraction
from jaxasr.enhance._vts import VTS, Noise, corrupt, leading_noise, vts_compensate, vts_mmse

__all__ = ["VTS", "Noise", "SpectralSubtraction", "corrupt", "leading_noise", "vts_compensate", "vts_mmse"]
