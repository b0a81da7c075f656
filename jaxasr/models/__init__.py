"""Models for your own audio: train, save, load, recognise and enhance."""

from jaxasr.models._alignment import Alignment
from jaxasr.models._hypotheses import Hypothesis
from jaxasr.models._model import Model, load
from jaxasr.models._storage import FORMAT_VERSION, load_tree, save_tree
from jaxasr.models._streaming import Stream
from jaxasr.models._training import train

__all__ = ["FORMAT_VERSION", "Alignment", "Hypothesis", "Model", "Stream", "load", "load_tree", "save_tree", "train"]
