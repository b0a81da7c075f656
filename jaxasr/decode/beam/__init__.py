"""Beam search over a lexicon and an n-gram model or a grammar, for vocabularies too large to search exactly."""

from jaxasr.decode.beam._backtrace import backtrace, best_path
from jaxasr.decode.beam._graph import SearchGraph, search_graph
from jaxasr.decode.beam._lattice import Lattice, lattice
from jaxasr.decode.beam._online import Online
from jaxasr.decode.beam._search import Tokens, Trace, search, start, step

__all__ = [
    "Lattice",
    "Online",
    "SearchGraph",
    "Tokens",
    "Trace",
    "backtrace",
    "best_path",
    "lattice",
    "search",
    "search_graph",
    "start",
    "step",
]
