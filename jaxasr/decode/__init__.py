"""From features to words."""

from jaxasr.decode._recognizer import Recognizer

__all__ = ["Recognizer"]
