"""The systems of the low-rank paper: its mask, its GMM chain and its networks."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from jaxasr.benchmark import _gmm_chain, _sequence_training
from jaxasr.benchmark._networks import FACTORISATIONS, MMI, network
from jaxasr.benchmark._system import Stage, System
from jaxasr.benchmark._workbench import Workbench
from jaxasr.core._numerics import as_float
from jaxasr.data import map_frames
from jaxasr.enhance import BinaryMask, phase_histogram

_PRIOR_UTTERANCES = 100
_MMI = {name: (value,) for name, value in MMI.items()}
_FACTORISED = {
    "svd1": "every layer",
    "svd2": "every layer but the first",
    "svd3": "the last layer",
    "svd3-wide": "the last layer, at a higher rank",
}


def _mask(bench: Workbench, **settings: float) -> BinaryMask:
    def count() -> np.ndarray:
        noisy = bench.task.training_noise == "always"
        utterances = itertools.islice(
            bench.task.stereo() if noisy else bench.task.utterances("train"), _PRIOR_UTTERANCES
        )
        speech = [own.binaural.replace(values=own.ears[0]) if own.ears else own.binaural for own in utterances]
        return np.sum(map_frames(phase_histogram, speech), axis=0)

    counts = bench._remember("train", ("phase prior", bench.task.training_noise), count)
    return BinaryMask(as_float(counts), **settings)


def _network(name: str, summary: str, *steps: str, small: bool = False) -> System:
    stage = Stage("model", functools.partial(network, steps=steps, small=small), _MMI if "bmmi" in steps else {})
    return System(name, summary, [stage], multi_condition=True)


def _low_rank() -> Iterator[System]:
    for name in FACTORISATIONS:
        yield _network(name, f"dnn with an SVD of {_FACTORISED[name]}, fine-tuned", name)
        yield _network(f"{name}-bmmi", f"{name}, then boosted MMI", name, "bmmi")
        yield _network(f"bmmi-{name}", f"dnn-bmmi, then the SVD of {name}, fine-tuned", "bmmi", name)
        yield _network(f"bmmi-{name}-bmmi", f"bmmi-{name}, then boosted MMI again", "bmmi", name, "bmmi")


_CHAIN = {
    "mono": (_gmm_chain.mono, "monophone GMM-HMMs; needs a lexicon"),
    "tri": (_gmm_chain.tri, "cross-word triphones tied by decision trees; needs a lexicon"),
    "lda-mllt": (_gmm_chain.lda_mllt, "GMM-HMMs on nine frames of cepstra after LDA and MLLT"),
    "sat": (_gmm_chain.sat, "lda-mllt with speaker-adaptive training, and fMLLR from a first pass"),
    "gmm-bmmi": (_sequence_training.gmm_bmmi, "sat, then boosted MMI by extended Baum-Welch"),
    "gmm-fbmmi": (_sequence_training.gmm_fbmmi, "sat, then boosted MMI of the features and of the Gaussians"),
}

ENTRIES = (
    System(
        "mask",
        "a binary mask from the phase difference between the ears, in an4's room",
        [Stage("waveform", _mask, {"threshold": (0.1,), "floor": (0.3,)})],
    ),
    *(System(name, summary, [Stage("model", step)], retrain=True) for name, (step, summary) in _CHAIN.items()),  # type: ignore[arg-type]
    _network("dnn", "a network trained by cross-entropy on noisy copies; with a lexicon, on sat's features"),
    _network("dnn-small", "dnn at half the size, trained from scratch", small=True),
    _network("dnn-bmmi", "dnn, then boosted MMI", "bmmi"),
    *_low_rank(),
)
