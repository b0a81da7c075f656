"""Reading and writing audio, features, transcripts, lexicons and language models."""

from jaxasr.io import files, text
from jaxasr.io._arpa import read_arpa
from jaxasr.io._audio import (
    AUDIO_SUFFIXES,
    PCM_SCALE,
    decode_audio,
    encode_wav,
    read_audio,
    read_audio_and_rate,
    resample,
    write_audio,
    write_audio_blocks,
)
from jaxasr.io._compiled import keep_compiled_code, make_room_for_compiled_code
from jaxasr.io._hcopy import HCopy, read_hcopy
from jaxasr.io._htk import read_htk, write_htk
from jaxasr.io._kaldi import read_ark, read_scp, write_ark
from jaxasr.io._progress import Progress
from jaxasr.io._sphere import Raw
from jaxasr.io._transcripts import mlf_entry, read_lexicon, read_transcripts, write_mlf

__all__ = [
    "AUDIO_SUFFIXES",
    "PCM_SCALE",
    "HCopy",
    "Progress",
    "Raw",
    "decode_audio",
    "encode_wav",
    "files",
    "keep_compiled_code",
    "make_room_for_compiled_code",
    "mlf_entry",
    "read_ark",
    "read_arpa",
    "read_audio",
    "read_audio_and_rate",
    "read_hcopy",
    "read_htk",
    "read_lexicon",
    "read_scp",
    "read_transcripts",
    "resample",
    "text",
    "write_ark",
    "write_audio",
    "write_audio_blocks",
    "write_htk",
    "write_mlf",
]
