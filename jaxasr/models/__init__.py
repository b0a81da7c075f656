"""Models for your own audio: train, save, load, recognise and enhance."""

from jaxasr.models._model import Model, load
from jaxasr.models._storage import FORMAT_VERSION, load_tree, save_tree
from jaxasr.models._training import train

__all__ = ["FORMAT_VERSION", "Model", "load", "load_tree", "save_tree", "train"]
