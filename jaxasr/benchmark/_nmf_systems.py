"""The systems that enhance by NMF: the paper's nine conditions, and ours."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxasr.benchmark._baseline import baseline_front_end
from jaxasr.benchmark._stereo_systems import JOINT_GMM
from jaxasr.benchmark._system import Stage, System
from jaxasr.benchmark._workbench import Workbench
from jaxasr.core._frames import Frames, waveform
from jaxasr.core._transform import Chain, Transform, chain
from jaxasr.data import map_frames
from jaxasr.enhance import nmf
from jaxasr.enhance.nmf import NMF, ClassPosteriors, Selecting, TrueClasses, Windows
from jaxasr.mixtures import em, from_kmeans, variance_floor

CLASSES = 4
_TRAINING_HOP = 3
_STEPS = 60  # For each class's worth of bases.
_WITHOUT_C0 = tuple(column for column in range(39) if column % 13 != 12)
_AFTER_MEL = 3


def windows(bench: Workbench) -> Windows:
    return bench._remember("train", ("NMF windows",), lambda: Windows.equalizing(_speech(bench)))


def classifier(bench: Workbench) -> Chain:
    """From mel frames to the posteriors of a GMM on 12 cepstra and their deltas."""
    features = baseline_front_end(bench.task.rate)[_AFTER_MEL:]

    def fit() -> Any:
        rows = _rows(features, _speech(bench))[::_TRAINING_HOP, _WITHOUT_C0]
        floor = variance_floor(rows, 0.01)
        return em.fit(from_kmeans(bench.key, rows, CLASSES, floor=floor), rows, 20, floor)[0]

    return chain(features, ClassPosteriors(bench._remember("train", ("NMF classes",), fit), _WITHOUT_C0))


def bases(bench: Workbench, source: str) -> jax.Array:
    """By `source`: `all` frames, one dictionary as `large` as all classes', `splits`, or `classes`."""
    count = bench.preset.nmf_bases

    def learn() -> jax.Array:
        speech, multiple = _speech(bench), CLASSES if source == "large" else 1
        rows = _training_windows(bench, speech)
        weights = np.ones((1, len(rows)))
        if source == "splits":
            weights = np.eye(CLASSES)[np.asarray(jax.random.permutation(bench.key, len(rows))) % CLASSES].T
        elif source == "classes":
            posteriors = _rows(classifier(bench), speech, _TRAINING_HOP)
            weights = np.eye(CLASSES)[posteriors.argmax(1)].T
        with bench._progress.over(
            list(zip(jax.random.split(bench.key, len(weights)), weights, strict=True)), f"learning NMF bases ({source})"
        ) as each:
            return jnp.stack(
                [nmf.learn_bases(key, rows, multiple * count, own, steps=multiple * _STEPS)[0] for key, own in each]
            )

    return bench._remember("train", (f"NMF bases ({source})", count), learn)


def enhancer(bench: Workbench, source: str, **settings: Any) -> NMF:
    preset = bench.preset
    solver = {"solver": getattr(nmf, preset.nmf_solver), "iterations": preset.nmf_updates, "hop": preset.nmf_hop}
    return NMF(windows(bench), bases(bench, source), **{"reconstruction": "mask", **solver, **settings})


def selecting(bench: Workbench, selection: str, **settings: Any) -> Selecting:
    first = enhancer(bench, "classes", **settings)
    # The paper gives hard selection 50 updates of its 200. The fast solver has none to spare.
    fewer = max(first.iterations // 4, 1) if selection == "hard" and first.solver is nmf.plain else first.iterations
    return Selecting(dataclasses.replace(first, iterations=fewer), chain(first, classifier(bench)), selection)


def _oracle(bench: Workbench, selection: str, **settings: Any) -> TrueClasses:
    own = selecting(bench, selection, **settings)
    return TrueClasses(bench.front_end, dataclasses.replace(own, classify=classifier(bench)))


def _one_split(bench: Workbench, **settings: Any) -> NMF:
    own = enhancer(bench, "splits", **settings)
    return dataclasses.replace(own, bases=own.bases[:1])


def _supervised(bench: Workbench, **settings: Any) -> NMF:
    count = max(bench.preset.nmf_bases // 4, 1)

    def learn() -> jax.Array:
        noises = [waveform(each.noise, each.rate) for each in bench.task.stereo() if each.noise is not None]
        rows = _training_windows(bench, map_frames(baseline_front_end(bench.task.rate)[:_AFTER_MEL], noises))
        return nmf.learn_bases(bench.key, rows, count, steps=_STEPS)[0]

    noise = bench._remember("train", ("NMF noise bases", count), learn)
    return enhancer(bench, "classes", noise=noise, pull=None, **settings)


def _speech(bench: Workbench) -> list[Frames]:
    return bench.frames(bench.task.utterances("train"))


def _training_windows(bench: Workbench, utterances: list[Frames]) -> np.ndarray:
    return _rows(jax.tree_util.Partial(_every_few, windows(bench)), utterances)


def _every_few(own: Windows, frames: Frames) -> Frames:
    return own(frames, _TRAINING_HOP)


def _rows(function: Callable[[Frames], Frames], utterances: list[Frames], hop: int = 1) -> np.ndarray:
    return np.concatenate([frames.unpadded()[::hop] for frames in map_frames(function, utterances)])


def _system(name: str, summary: str, build: Callable[..., Transform], **fixed: Any) -> System:
    return System(name, summary, [Stage("mel", functools.partial(build, **fixed))])


ENDS = _system(
    "nmf-ends",
    "NMF with noise bases that start from each utterance's two ends",
    enhancer,
    source="all",
    ends=True,
    pull=5.0,
)

ENTRIES = (
    _system("nmf", "sparse NMF with noise bases learned from each utterance", enhancer, source="all"),
    _system("nmf-split-one", "NMF with bases from a random quarter of the training frames", _one_split),
    _system("nmf-large", "NMF with four times the bases", enhancer, source="large"),
    _system("nmf-split-all", "NMF with the bases of all four random quarters", enhancer, source="splits"),
    _system("nmf-gmm", "NMF with bases learned for each of four GMM classes", enhancer, source="classes"),
    _system("nmf-hard", "a second pass with the bases of each frame's likeliest class", selecting, selection="hard"),
    _system("nmf-soft", "a second pass that weights the classes by their posteriors", selecting, selection="soft"),
    _system("nmf-hard-oracle", "hard selection by the clean speech's classes", _oracle, selection="hard"),
    _system("nmf-soft-oracle", "soft selection by the clean speech's posteriors", _oracle, selection="soft"),
    _system("nmf-supervised", "nmf-gmm with fixed noise bases, learned from the training noise", _supervised),
    ENDS,
    System(
        "nmf-plus",
        "nmf-ends, and then a joint GMM that has learned from stereo data what NMF leaves wrong",
        [*ENDS.stages, JOINT_GMM],
    ),
)
