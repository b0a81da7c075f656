"""Speech and feature enhancement: transforms that estimate clean speech from noisy speech.

This package has the classical methods (spectral subtraction, a Wiener filter and a two-channel mask) and the methods
that use a GMM of clean log-mel speech (vector Taylor series, with static or tracked noise). The particle filter is in
`particles`, non-negative matrix factorisation in `nmf`, and the mappings learned from stereo data in `stereo`.
A neural mask and a speech detector work on the waveform itself.
"""

from jaxasr.enhance import nmf, particles, stereo
from jaxasr.enhance._detector import SpeechDetector
from jaxasr.enhance._markov import MarkovMMSE, component_transitions
from jaxasr.enhance._mask import BinaryMask, phase_histogram
from jaxasr.enhance._neural_mask import NeuralMask
from jaxasr.enhance._neural_tracker import NeuralTracker
from jaxasr.enhance._oracle import TrueNoise
from jaxasr.enhance._resynthesis import band_gains, filtered_blocks
from jaxasr.enhance._subtraction import SpectralSubtraction
from jaxasr.enhance._tracking import BothWays, FirstFrames, FramewiseMMSE, KalmanSmoother, Tracked
from jaxasr.enhance._vts import VTS, Noise, corrupt, leading_noise, vts_compensate, vts_mmse
from jaxasr.enhance._wiener import Wiener

__all__ = [
    "VTS",
    "BinaryMask",
    "BothWays",
    "FirstFrames",
    "FramewiseMMSE",
    "KalmanSmoother",
    "MarkovMMSE",
    "NeuralMask",
    "NeuralTracker",
    "Noise",
    "SpectralSubtraction",
    "SpeechDetector",
    "Tracked",
    "TrueNoise",
    "Wiener",
    "component_transitions",
    "corrupt",
    "leading_noise",
    "nmf",
    "particles",
    "phase_histogram",
    "stereo",
    "vts_compensate",
    "vts_mmse",
]
