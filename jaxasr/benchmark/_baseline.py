"""The baseline's front end."""

from typing import Any

from jaxasr.core._transform import Chain, Transform, chain
from jaxasr.features import Deltas, Normalize, mfcc

FEATURES: dict[str, Any] = {"mode": "htk", "bands": 23, "low": 64, "power": True}
BASELINE_WIDTH = 39


def baseline_front_end(rate: int) -> Chain:
    return chain(*baseline_parts(rate).values())


def baseline_parts(rate: int) -> dict[str, Transform]:
    """The baseline's front end, by the point that each part leads up to."""
    framing, spectrum, mel, log, cepstra = mfcc(rate, **FEATURES).stages
    return {
        "waveform": chain(),
        "spectrum": chain(framing, spectrum),
        "mel": mel,
        "log-mel": log,
        "cepstra": cepstra,
        "normalized": Normalize(),
        "features": Deltas(),
    }
