"""Models for your own audio: train, save, load, find speech, recognise and enhance."""

from jaxasr.io.migrations import FORMAT_VERSION
from jaxasr.models._alignment import Alignment
from jaxasr.models._detection import Segment, find_speech
from jaxasr.models._enhancement import enhanced, enhanced_blocks
from jaxasr.models._hypotheses import Hypothesis
from jaxasr.models._model import Model, load
from jaxasr.models._packaged import enhancer, speech_detector
from jaxasr.models._storage import load_tree, save_tree
from jaxasr.models._streaming import Stream
from jaxasr.models._training import train

__all__ = [
    "FORMAT_VERSION",
    "Alignment",
    "Hypothesis",
    "Model",
    "Segment",
    "Stream",
    "enhanced",
    "enhanced_blocks",
    "enhancer",
    "find_speech",
    "load",
    "load_tree",
    "save_tree",
    "speech_detector",
    "train",
]
