"""Enhancement by NMF: the paper's nine conditions, and ours."""

import dataclasses
from typing import Any

from jaxtyping import Array

from jaxasr import recipes
from jaxasr.core._errors import require_known
from jaxasr.core._frames import waveform
from jaxasr.core._transform import Chain, chain
from jaxasr.data import map_frames
from jaxasr.enhance import nmf
from jaxasr.enhance.nmf import NMF, Selecting, TrueClasses, Windows
from jaxasr.systems._context import Context, part
from jaxasr.systems._data import clean_frames, noisy_copies
from jaxasr.systems._front_end import without_enhancers
from jaxasr.systems._settings import Family

_CLASSES = 4
_SOURCES: dict[str, dict[str, Any]] = {
    "all": {},
    "large": {"steps": _CLASSES * 60},
    "splits": {"splits": _CLASSES},
    "classes": {},
}
"""The paper's four ways to learn speech bases, as settings of `recipes.nmf_bases`."""


class NMFSettings(Family, prefix="nmf"):
    """The NMF enhancers.

    Attributes:
        bases: The speech bases of each class.
        updates: The number of multiplicative updates for each utterance.
        solver: `fast`, or the published `plain`.
        hop: Only the window around every so many frames is decomposed.
        training_updates: If given, the bases are learned as in the paper, by so many updates on all the training
            windows. Otherwise they are learned on mini-batches.
        training_hop: The bases are learned from the window around every so many frames.
    """

    bases: int = 128
    updates: int = 15
    solver: str = "fast"
    hop: int = 4
    training_updates: int | None = None
    training_hop: int = 3

    def __post_init__(self) -> None:
        Family.__post_init__(self)
        require_known("NMF solver", self.solver, ("fast", "plain"))


def enhancer(context: Context, source: str, **settings: Any) -> NMF:
    """`enhance.nmf.NMF`, with speech bases from `recipes.nmf_bases`. The paper's reconstruction is `direct`."""
    require_known("source of bases", source, _SOURCES)
    sizes = context.of(NMFSettings)
    solver = {"solver": getattr(nmf, sizes.solver), "iterations": sizes.updates, "hop": sizes.hop}
    bases = _bases(
        context, source=source, count=sizes.bases, full_updates=sizes.training_updates, hop=sizes.training_hop
    )
    return NMF(_windows(context), bases, **{"reconstruction": "mask", **solver, **settings})


def one_split(context: Context, **settings: Any) -> NMF:
    """`enhance.nmf.NMF`, with the bases of the first of four random parts of the training frames."""
    every = enhancer(context, "splits", **settings)
    return dataclasses.replace(every, bases=every.bases[:1])


def selecting(context: Context, selection: str, published_updates: int | None = None, **settings: Any) -> Selecting:
    """`enhance.nmf.Selecting`: a first pass with all bases, a GMM's class posteriors, and a second pass.

    With `published_updates`, the second pass makes that many updates of the plain solver.
    """
    first = enhancer(context, "classes", **settings)
    # The paper gives hard selection 50 updates of its 200. The fast solver has none to spare.
    if selection == "hard" and first.solver is nmf.plain:
        published_updates = published_updates or max(first.iterations // 4, 1)
    second = dataclasses.replace(first, solver=nmf.plain, iterations=published_updates) if published_updates else first
    return Selecting(second, chain(first, _classifier(context)), selection)


def true_classes(context: Context, selection: str, **settings: Any) -> TrueClasses:
    """`enhance.nmf.TrueClasses`, which classifies the clean speech."""
    second = dataclasses.replace(selecting(context, selection, **settings), classify=_classifier(context))
    return TrueClasses(context.front_end, second)


def supervised(context: Context, **settings: Any) -> NMF:
    """`enhance.nmf.NMF`, with a quarter as many fixed noise bases as a class has speech bases."""
    noise = _noise_bases(context, count=max(context.of(NMFSettings).bases // 4, 1))
    return enhancer(context, "classes", noise=noise, pull=None, **settings)


@part("NMF windows", of_clean_speech=True)
def _windows(context: Context) -> Windows:
    return Windows.equalizing(clean_frames(context))


@part("NMF classes", of_clean_speech=True)
def _classifier(context: Context) -> Chain:
    return recipes.nmf_classifier(clean_frames(context), classes=_CLASSES, seed=context.task.seed)


@part("NMF bases", of_clean_speech=True)
def _bases(context: Context, *, source: str, count: int, **settings: Any) -> Array:
    settings |= {"count": count * (_CLASSES if source == "large" else 1), "seed": context.task.seed, **_SOURCES[source]}
    settings["classifier"] = _classifier(context) if source == "classes" else None
    return recipes.nmf_bases(clean_frames(context), _windows(context), **settings, progress=context.progress)


@part("NMF noise bases", of_clean_speech=True)
def _noise_bases(context: Context, *, count: int) -> Array:
    noises = [waveform(one.noise, one.rate) for one in noisy_copies(context.task, 1) if one.noise is not None]
    mel = map_frames(without_enhancers(context.front_end), noises)
    return recipes.nmf_bases(mel, _windows(context), count=count, seed=context.task.seed)[0]
