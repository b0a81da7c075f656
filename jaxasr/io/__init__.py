"""Reading and writing files."""

from jaxasr.io._arpa import read_arpa
from jaxasr.io._audio import read_audio, resample, write_audio
from jaxasr.io._hcopy import HCopy, read_hcopy
from jaxasr.io._htk import read_htk, write_htk
from jaxasr.io._kaldi import read_ark, read_scp, write_ark
from jaxasr.io._sphere import Raw
from jaxasr.io._transcripts import read_lexicon, read_transcripts, write_mlf

__all__ = [
    "HCopy",
    "Raw",
    "read_ark",
    "read_arpa",
    "read_audio",
    "read_hcopy",
    "read_htk",
    "read_lexicon",
    "read_scp",
    "read_transcripts",
    "resample",
    "write_ark",
    "write_audio",
    "write_htk",
    "write_mlf",
]
