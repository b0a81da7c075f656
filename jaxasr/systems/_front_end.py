"""The baseline's front end, and the places in a front end where stages go."""

import itertools
from typing import Any

from jaxasr.core._transform import Chain, Transform, chain
from jaxasr.features import (
    Affine,
    Cepstra,
    Deltas,
    Framing,
    Log,
    Mel,
    Normalize,
    SpeechNormalize,
    is_enhancer,
    mfcc,
)
from jaxasr.systems._settings import Family, Settings

FEATURES: dict[str, Any] = {"mode": "htk", "bands": 23, "low": 64, "power": True}
"""The arguments of `features.mfcc` in the baseline's front end."""
BASELINE_WIDTH = 39

_AFTER: dict[str, tuple[type, ...]] = {
    "waveform": (Framing,),
    "spectrum": (Mel,),
    "mel": (Log,),
    "log-mel": (Cepstra,),
    "cepstra": (Normalize, Deltas),
    "normalized": (SpeechNormalize, Deltas),
    "features": (Affine,),
    "model": (),
}
"""The kinds of stage that follow each place."""


class FeatureSettings(Family, prefix="features"):
    """The baseline's front end.

    Attributes:
        power: Filter the power spectrum. HTK's default is the magnitudes.
        energy: Put the log energy in the place of c0.
        mean_subtraction: Subtract each utterance's cepstral mean, in the systems that do.
    """

    power: bool = True
    energy: bool = False
    mean_subtraction: bool = True


def baseline_front_end(rate: int, mean_subtraction: bool = True, settings: Settings | None = None) -> Chain:
    """The baseline's 39 features: 13 HTK-style cepstra from 23 power bands, with deltas and accelerations.

    Args:
        rate: The sample rate in Hz.
        mean_subtraction: Subtract each utterance's cepstral mean.
        settings: A preset, whose `FeatureSettings` may change those features.
    """
    chosen = (settings or Settings()).of(FeatureSettings)
    arguments: dict[str, Any] = FEATURES | {"power": chosen.power, "energy": chosen.energy}
    return chain(mfcc(rate, **arguments), *[Normalize()] * (mean_subtraction and chosen.mean_subtraction), Deltas())


def without_enhancers(front_end: Chain) -> Chain:
    return chain(*itertools.filterfalse(is_enhancer, front_end.stages))


def up_to_log_mel(front_end: Transform) -> Chain:
    """The stages of a front end that come before its cepstra, enhancers included.

    Args:
        front_end: Any system's.
    """
    return chain(*itertools.takewhile(lambda stage: not isinstance(stage, Cepstra), chain(front_end).stages))


def segments(front_end: Transform) -> dict[str, Chain]:
    """The front end cut into the stretches that lead up to each place. Under `model` are a model's own, such as LDA."""
    stages, found = chain(front_end).stages, {}
    for point, following in _AFTER.items():
        size = next((place for place, stage in enumerate(stages) if isinstance(stage, following)), len(stages))
        found[point], stages = chain(*stages[:size]), stages[size:]
    return found


def source_of(front_end: Transform) -> str:
    """The property of an `Utterance` that a front end takes. An oracle's is `sources`."""
    taken = [domain for stage in chain(front_end).stages[:1] for domain in stage.accepts]
    return next((domain for domain in ("sources", "binaural") if domain in taken), "audio")
