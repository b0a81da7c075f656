"""From features to words: the recogniser, Viterbi search over many utterances, and adaptation passes."""

from jaxasr.decode._adaptation import Adaptation, AdaptationData, Adapter, Origin
from jaxasr.decode._adapters import MLLR, Likeliest
from jaxasr.decode._fmllr import FMLLR, transform_speakers
from jaxasr.decode._recognizer import Recognizer
from jaxasr.decode._search import Decoder, best_paths

__all__ = [
    "FMLLR",
    "MLLR",
    "Adaptation",
    "AdaptationData",
    "Adapter",
    "Decoder",
    "Likeliest",
    "Origin",
    "Recognizer",
    "best_paths",
    "transform_speakers",
]
