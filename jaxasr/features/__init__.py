"""Feature extraction: the stages of a front end, from the waveform to MFCCs with deltas."""

from jaxasr.features._affine import Affine
from jaxasr.features._augment import SpecAugment
from jaxasr.features._cepstra import AppendEnergy, Cepstra
from jaxasr.features._context import AppendNoise, Deltas, Splice
from jaxasr.features._framing import Framing, Spectrum
from jaxasr.features._htk import HTKStatics
from jaxasr.features._mel import Log, Mel
from jaxasr.features._modes import is_enhancer, log_mel, mfcc
from jaxasr.features._normalize import Normalize, SpeechNormalize

__all__ = [
    "Affine",
    "AppendEnergy",
    "AppendNoise",
    "Cepstra",
    "Deltas",
    "Framing",
    "HTKStatics",
    "Log",
    "Mel",
    "Normalize",
    "SpecAugment",
    "Spectrum",
    "SpeechNormalize",
    "Splice",
    "log_mel",
    "mfcc",
]
