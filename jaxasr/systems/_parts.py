"""What systems learn from training data, kept in a saved model so that they can be added to it later."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.core._transform import Chain
from jaxasr.features import is_enhancer
from jaxasr.systems._describe import describe
from jaxasr.systems._front_end import without_enhancers


class Part(NamedTuple):
    """Something that a system learned, such as a GMM of clean speech, with all that identifies it.

    Attributes:
        kind: What it is.
        settings: The settings that it was learned with.
        features: The last standard stage that its training data had passed, such as `Log` for log-mel frames.
        enhancers: The enhancers that its training data had passed. Each is the stage, or its class's name.
        value: What was learned.
        caveat: Why it only stands in for the part that these fields describe, if it does.
    """

    kind: str
    settings: Mapping[str, Any]
    features: str
    enhancers: Sequence[Any]
    value: Any = None
    caveat: str = ""


class NoData:
    """Stands where the task would, when a system is added to a saved model. Asking it for data is an error."""

    def __init__(self, system: str, rate: int, vocabulary: tuple[str, ...], seed: int) -> None:
        self.system, self.rate, self.vocabulary, self.seed = system, rate, vocabulary, seed

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise self.error()

    def error(self) -> InputError:
        return InputError(
            f"{self.system} needs training data, which a model does not hold; use jaxasr train --system {self.system}"
        )


def wanted_part(kind: str, settings: Mapping[str, Any], front_end: Chain) -> Part:
    plain = without_enhancers(front_end)
    features = type(plain[-1]).__name__ if len(plain) else "waveform"
    return Part(kind, describe(dict(settings)), features, tuple(filter(is_enhancer, front_end.stages)))


def find(parts: Sequence[Part], wanted: Part) -> Part | None:
    return next((part for part in parts if _matches(part, wanted)), None)


def take(parts: Sequence[Part], wanted: Part, system: str, of_clean_speech: bool) -> Any:
    """Enhancers change clean speech little, so a part that was learned from it may stand in after other enhancers."""
    settings = ", ".join(f"{name}={value}" for name, value in wanted.settings.items())
    after = ", ".join([wanted.features, *(type(stage).__name__ for stage in wanted.enhancers)])
    need = f"{system} needs the part '{wanted.kind}' ({settings}{'; ' * bool(settings)}after {after})"
    cure = f"use jaxasr train --system {system}, or models.train(..., also=[{system!r}])"
    found = find(parts, wanted)
    if found is None and of_clean_speech and (found := find(parts, wanted._replace(enhancers=()))):
        found = found._replace(caveat=found.caveat or "the one that was learned without those enhancers")
    if found is None:
        raise InputError(f"{need}, which this model does not hold; {cure}")
    if found.caveat:
        warnings.warn(f"{need}, and gets {found.caveat}; for the benchmark's system, {cure}", stacklevel=2)
    return found.value


def _matches(part: Part, wanted: Part) -> bool:
    return (
        (part.kind, part.features, len(part.enhancers)) == (wanted.kind, wanted.features, len(wanted.enhancers))
        and part.settings == wanted.settings
        and all(map(_same_stage, part.enhancers, wanted.enhancers))
    )


def _same_stage(stored: Any, stage: Any) -> bool:
    if isinstance(stored, str):
        return stored == type(stage).__name__
    # Constants such as filters may be rounded differently on another machine.
    return bool(eqx.tree_equal(*(jax.tree.map(np.asarray, one) for one in (stored, stage)), rtol=1e-5, atol=1e-9))
