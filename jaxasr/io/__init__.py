"""Reading and writing audio, features, transcripts, lexicons and language models."""

from typing import TYPE_CHECKING

from jaxasr.core._lazy import import_on_first_use

if TYPE_CHECKING:
    from jaxasr.io import files, text
    from jaxasr.io._audio.channels import downmix
    from jaxasr.io._audio.live import stream_audio
    from jaxasr.io._audio.reading import (
        AUDIO_SUFFIXES,
        Sound,
        decode_audio,
        looks_like_audio,
        read_audio,
        read_audio_and_rate,
        read_sound,
        resample,
        sample_rate,
    )
    from jaxasr.io._audio.sphere import Raw
    from jaxasr.io._audio.wav import PCM_SCALE, encode_wav, write_audio, write_audio_blocks
    from jaxasr.io._compiled import keep_compiled_code, make_room_for_compiled_code
    from jaxasr.io._features.hcopy import HCopy, read_hcopy
    from jaxasr.io._features.htk import read_htk, write_htk
    from jaxasr.io._features.kaldi import read_ark, read_scp, write_ark
    from jaxasr.io._progress import Progress
    from jaxasr.io._text.arpa import read_arpa, write_arpa
    from jaxasr.io._text.ctm import ctm, read_ctm
    from jaxasr.io._text.jsgf import read_jsgf
    from jaxasr.io._text.labels import mlf_entry, read_labels, write_mlf
    from jaxasr.io._text.lexicon import read_lexicon
    from jaxasr.io._text.textgrid import textgrid
    from jaxasr.io._text.transcripts import read_transcripts

__all__ = [
    "HCopy",
    "Raw",
    "Sound",
    "ctm",
    "downmix",
    "files",
    "keep_compiled_code",
    "read_ark",
    "read_arpa",
    "read_audio",
    "read_ctm",
    "read_hcopy",
    "read_htk",
    "read_jsgf",
    "read_labels",
    "read_lexicon",
    "read_scp",
    "read_sound",
    "read_transcripts",
    "resample",
    "stream_audio",
    "textgrid",
    "write_ark",
    "write_arpa",
    "write_audio",
    "write_audio_blocks",
    "write_htk",
    "write_mlf",
]

__getattr__, __dir__ = import_on_first_use(__name__)
