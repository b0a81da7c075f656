"""Synthetic speech: digit strings and other words. It needs espeak-ng, flite, and `pip install piper-tts`."""

import collections
import functools
import io
import json
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr

from jaxasr.core._sampling import seeded
from jaxasr.data._tasks.digits import VOCABULARY
from training import corpora
from training.corpora import NARROW, Clip
from training.keeping import kept

_PIPER = {"en_US-ljspeech-medium": 330, "en_US-john-medium": 330, "en_GB-cori-high": 110}
_FLITE = {"awb": 200, "rms": 200, "slt": 250, "kal16": 100}
_ESPEAK = 900  # Like the others, in utterances.
_ACCENTS = "en-us", "en-us", "en-gb-x-rp", "en-029", "en-gb-scotland", "en-gb-x-gbclan", "en-gb-x-gbcwmd"
_VARIANTS = *(f"m{n}" for n in range(1, 8)), *(f"f{n}" for n in range(1, 6)), "klatt", "klatt2", "klatt3", "Annie"
_VARIANTS += "Alicia", "Andrea", "anika", "aunty", "belinda", "linda", "steph", "david", "max", "edward"
_FOREIGN = {
    "ZERO": ("zeero", "seero", "jeero", "zairo"),
    "ONE": ("wahn", "vun", "wung"),
    "THREE": ("tree", "free", "sree"),
    "FOUR": ("faw", "foe"),
    "FIVE": ("fife", "fie"),
    "SIX": ("seeks",),
    "SEVEN": ("sebben", "seffen", "sevvin"),
    "EIGHT": ("et",),
}
"""How speakers of other languages say them."""

Speak = Callable[[str, np.random.Generator], tuple[np.ndarray, int]]


def like_a_digit(word: str) -> bool:
    """Such a word can teach neither the digits nor what is not one."""
    alike = {name.upper() for names in _FOREIGN.values() for name in names}
    return word in alike or not _digit_sounds().isdisjoint(corpora.lexicon().get(word, ()))


@functools.cache
def common_words() -> list[str]:
    counts = collections.Counter(word for clip in corpora.librispeech("train", NARROW) for word in clip.words)
    return [word for word, _ in counts.most_common(3000) if word in corpora.lexicon() and not like_a_digit(word)]


@kept
def synthetic() -> list[Clip]:
    voices: list[tuple[str, str, Speak, int]] = [("espeak-ng", "espeak-ng", _espeak, _ESPEAK)]
    voices += [(name, "flite", functools.partial(_flite, name), count) for name, count in _FLITE.items()]
    voices += [(name, "Piper", functools.partial(_piper, name), count) for name, count in _PIPER.items()]
    clips = []
    for name, engine, speak, count in voices:
        for number in range(count):
            random = seeded(0, name, str(number))
            choices = VOCABULARY if number % 4 else common_words()
            words = tuple(map(str, random.choice(choices, random.integers(1, 6))))
            samples, rate = speak(_text(words, random), random)
            clips.append(Clip(soxr.resample(samples.astype(np.float32), rate, NARROW), words, name, engine))
    return clips


@functools.cache
def _digit_sounds() -> set[tuple[str, ...]]:
    return {phones for word in VOCABULARY for phones in corpora.lexicon()[word]}


def _text(words: tuple[str, ...], random: np.random.Generator) -> str:
    spelled = [random.choice(_FOREIGN[one]) if one in _FOREIGN and random.random() < 0.12 else one for one in words]
    marks = [".", ".", ".", "?", "!"] if random.random() < 0.6 else ["", "", ","]
    text = " ".join((word.capitalize() if marks[0] else word.lower()) + random.choice(marks) for word in spelled)
    return text if marks[0] else f"{text.rstrip(',')}."


def _espeak(text: str, random: np.random.Generator) -> tuple[np.ndarray, int]:
    voice, speed, pitch = (
        f"{random.choice(_ACCENTS)}+{random.choice(_VARIANTS)}",
        *random.integers([110, 25], [190, 85]),
    )
    command = ["espeak-ng", "--stdout", "-v", voice, "-s", str(speed), "-p", str(pitch), text]
    return soundfile.read(io.BytesIO(subprocess.run(command, check=True, capture_output=True).stdout))


def _flite(voice: str, text: str, random: np.random.Generator) -> tuple[np.ndarray, int]:
    settings = {"duration_stretch": random.uniform(0.9, 1.5), "f0_shift": random.uniform(0.8, 1.5)}
    flags = [part for name, value in settings.items() for part in ("--setf", f"{name}={value:.2f}")]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["flite", "-voice", voice, *flags, "-t", text, "-o", f"{folder}/speech.wav"], check=True)
        return soundfile.read(f"{folder}/speech.wav")


def _piper(name: str, text: str, random: np.random.Generator) -> tuple[np.ndarray, int]:
    import piper

    settings = piper.SynthesisConfig(length_scale=random.uniform(0.9, 1.4), noise_scale=random.uniform(0.4, 0.8))
    chunks = list(_piper_voice(name).synthesize(text, settings))
    return np.concatenate([np.pad(one.audio_float_array, 1000) for one in chunks]), chunks[0].sample_rate


@functools.cache
def _piper_voice(name: str) -> Any:
    import huggingface_hub
    import onnxruntime
    import piper

    path = f"en/{name.replace('-', '/')}/{name}.onnx"
    model, config = (huggingface_hub.hf_hub_download("rhasspy/piper-voices", path + end) for end in ("", ".json"))
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    settings = piper.PiperConfig.from_dict(json.loads(Path(config).read_text("utf-8")))
    return piper.PiperVoice(onnxruntime.InferenceSession(model, options), settings)
