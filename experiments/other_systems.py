"""Other people's enhancers and recognisers, as functions for `System.from_enhancer` and `System.from_recognizer`.

Each imports its own library when it is first called: `pip install ".[peers]"`.
"""

import functools
import re
from typing import Any

import numpy as np
import soxr

DIGITS = "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"

_RNNOISE_RATE, _RNNOISE_FRAME = 48000, 480
_RNNOISE_DELAY = 2 * _RNNOISE_FRAME
_WIDE = 16000
_INSERTION_PROBABILITY = 0.003  # Chosen on the development set. At its default of 0.65 it makes a third more errors.
_MOST_TOKENS = 32  # In loud noise Whisper may repeat itself for hundreds.
_HOMOPHONES = {"o": "oh", "won": "one", "to": "two", "too": "two", "for": "four", "fore": "four", "ate": "eight"}


def rnnoise(samples: np.ndarray, rate: int) -> np.ndarray:
    """RNNoise (Valin, 2018), with its delay taken out."""
    from pyrnnoise import rnnoise as library

    wide = soxr.resample(samples, rate, _RNNOISE_RATE).clip(-1, 1)
    frames = np.pad(wide, (0, _RNNOISE_DELAY + -len(wide) % _RNNOISE_FRAME)).reshape(-1, _RNNOISE_FRAME)
    state = library.create()
    cleaned = np.concatenate([library.process_mono_frame(state, frame)[0] for frame in frames])
    library.destroy(state)
    return np.resize(soxr.resample(cleaned[_RNNOISE_DELAY:] / np.float32(32767), _RNNOISE_RATE, rate), len(samples))


def noisereduce(samples: np.ndarray, rate: int) -> np.ndarray:
    """Spectral gating (Sainburg, Thielk and Gentner, 2020), at its defaults."""
    import noisereduce as library

    return np.asarray(library.reduce_noise(samples, rate))


def pocketsphinx(samples: np.ndarray, rate: int) -> str:
    """CMU's recogniser (Huggins-Daines et al., 2006), with its US English model and a grammar of digit strings."""
    decoder = sphinx_decoder(_INSERTION_PROBABILITY)
    decoder.reinit_feat()  # Otherwise its noise estimate carries over from the utterance before.
    return sphinx_text(decoder, np.int16(soxr.resample(samples, rate, _WIDE).clip(-1, 1) * 32767).tobytes())


def whisper(size: str, samples: np.ndarray, rate: int) -> str:
    """The digits in what Whisper (Radford et al., 2023) writes, with greedy search and English as the language."""
    processor, model = whisper_model(size)
    heard = processor(soxr.resample(samples, rate, _WIDE), sampling_rate=_WIDE, return_tensors="pt").input_features
    tokens = model.generate(heard.to(model.dtype), language="en", task="transcribe", max_new_tokens=_MOST_TOKENS)
    return digits_in(processor.decode(tokens[0], skip_special_tokens=True))


def digits_in(text: str) -> str:
    """Numerals and homophones become digits' names. Other words are dropped, as a digit grammar cannot say them."""
    words = (DIGITS[int(one)] if one.isdigit() else one for one in re.findall(r"[0-9]|[a-z']+", text.lower()))
    return " ".join(word for one in words if (word := _HOMOPHONES.get(one, one)) in (*DIGITS, "oh"))


@functools.cache
def whisper_model(size: str) -> tuple[Any, Any]:
    import torch
    import transformers

    transformers.logging.set_verbosity_error()
    name, fast = f"openai/whisper-{size}", torch.ops.mkldnn._is_mkldnn_bf16_supported()
    model = transformers.AutoModelForSpeechSeq2Seq.from_pretrained(
        name, dtype=torch.bfloat16 if fast else torch.float32
    )
    return transformers.AutoProcessor.from_pretrained(name), model


@functools.cache
def sphinx_decoder(insertion_probability: float = 0.65) -> Any:
    import pocketsphinx as library

    decoder = library.Decoder(lm=None, bestpath=False, wip=insertion_probability, loglevel="FATAL")
    decoder.add_jsgf_string("digits", f"#JSGF V1.0; grammar digits; public <digits> = ({' | '.join(DIGITS)} | oh)+;")
    decoder.activate_search("digits")
    return decoder


def sphinx_text(decoder: Any, pcm: bytes) -> str:
    decoder.start_utt()
    decoder.process_raw(pcm, full_utt=True)
    decoder.end_utt()
    return str(decoder.hyp().hypstr) if decoder.hyp() else ""
