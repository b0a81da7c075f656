"""Recognising a task's utterances with an outside recogniser, after any enhancers."""

import itertools
import warnings
from collections.abc import Sequence

import numpy as np

from jaxasr.core._transform import Transform, chain
from jaxasr.data import Utterance
from jaxasr.enhance import band_gains, filtered_blocks
from jaxasr.features import Framing, is_enhancer
from jaxasr.scoring import normalize
from jaxasr.systems._context import Context
from jaxasr.systems._external.outside import OutsideRecognizer, named

_MOST_UNKNOWN = 0.5


def outside_texts(context: Context, recognizer: OutsideRecognizer, utterances: Sequence[Utterance]) -> list[str]:
    """Without case or punctuation to count as errors, and with each word spelled as the task spells it."""
    spelled, outside = {normalize(word): word for word in context.task.vocabulary}, recognizer.outside
    pairs = zip(_enhanced(context, recognizer.front_end, utterances), utterances, strict=True)
    said = [normalize(outside.text(samples, one.rate, named(one))).split() for samples, one in pairs]
    words = list(itertools.chain(*said))
    if len(unknown := [word for word in words if word not in spelled]) > _MOST_UNKNOWN * len(words):
        warnings.warn(
            f"most of {outside.name}'s words, such as {unknown[0]!r}, are not in the task's vocabulary and count as "
            "errors; if they are numerals or other spellings, write them as the task does",
            stacklevel=2,
        )
    return [" ".join(spelled.get(word, word) for word in one) for one in said]


def _enhanced(context: Context, front_end: Transform, utterances: Sequence[Utterance]) -> list[np.ndarray]:
    stages = chain(front_end).stages
    cut = next(place for place, stage in enumerate(stages) if isinstance(stage, Framing))
    audio = context.after(*stages[:cut]).frames(utterances) if cut else [one.audio for one in utterances]
    if not any(map(is_enhancer, stages[cut:])):
        return [one.unpadded() for one in audio]
    rest = chain(*stages[cut:])
    gains = band_gains(rest, lambda transform: context.after(transform)._through(audio, utterances))
    return [np.concatenate(list(filtered_blocks(*pair, rest))) for pair in zip(audio, gains, strict=True)]
