"""Reading and writing files."""

from jaxasr.io._audio import read_audio, write_audio

__all__ = ["read_audio", "write_audio"]
