"""The named systems, as a table for each paper. A row is a name, a summary, the stages, and the paper's equations."""

import functools
import operator
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

from jaxasr.core._errors import InputError, require_known
from jaxasr.enhance import particles
from jaxasr.systems._builders import (
    best,
    classic,
    gmm,
    learned,
    networks,
    neural_tracker,
    nmf,
    q_gmm,
    stereo,
    tdnn,
    tracking,
)
from jaxasr.systems._system import Stage, System


class Row(NamedTuple):
    system: System
    equations: str


class Group(NamedTuple):
    title: str
    paper: str
    rows: Sequence[Row]


def _row(name: str, summary: str, *stages: Stage, eq: str = "", **training: Any) -> Row:
    return Row(System(name, summary, list(stages), **training), eq)


def _at(place: str, build: Any, **choices: Any) -> Stage:
    """A tuple lists a setting's candidates, the likeliest first."""
    return Stage(place, build, {name: value if type(value) is tuple else (value,) for name, value in choices.items()})


def _network(name: str, summary: str, *steps: str, small: bool = False) -> Row:
    settings = {"seed": 0, **(networks.MMI if "bmmi" in steps else {})}
    stage = _at("model", partial(networks.network, steps=steps, small=small), **settings)
    equations = ("1–9" if set(steps) - {"bmmi"} else "1–3, 9") + ", 11–13" * ("bmmi" in steps)
    return _row(name, summary, stage, eq=equations, multi_condition=True)


def _orders(svd: str, layers: str) -> Iterator[Row]:
    yield _network(svd, f"dnn with an SVD of {layers}, fine-tuned", svd)
    yield _network(f"{svd}-bmmi", f"{svd}, then boosted MMI", svd, "bmmi")
    yield _network(f"bmmi-{svd}", f"dnn-bmmi, then the SVD of {svd}, fine-tuned", "bmmi", svd)
    yield _network(f"bmmi-{svd}-bmmi", f"bmmi-{svd}, then boosted MMI again", "bmmi", svd, "bmmi")


_NMF_ENDS = _at("mel", partial(nmf.enhancer, source="all", ends=True, pull=5.0))
_FIRST_NOISE = {"noise_frames": (20, 10)}
_FILTER = {"variance": (0.001, 0.01), **_FIRST_NOISE, "variance_floor": (0.01, 0.5, 1.0), "particles": 50, "prune": 8}
_POLYAK = {**_FILTER, "variance": (0.01, 0.001), "alpha": (0.1, 0.05), "beta": (2.0, 1.0), "window": 5}
_MASK = {"reconstruction": "mask"}
_MLLR = {"structure": "full", "depth": 3, "variances": True, "iterations": 3}
_JOINT_GMM = _at("normalized", stereo.joint_gmm)
_VTS = {"phase": 2.5, "floor": 0.05, "iterations": 2, "damping": 20.0, "noise_frames": 15}
_VTS_MODEL = _at("model", best.vts_model, **_VTS)

# fmt: off
_BASELINES = Group("Baselines and classic methods", "", [
    _row("baseline", "MFCC with deltas and mean subtraction; whole-word GMM-HMMs trained on clean speech"),
    _row("multi", "multi-condition training, on clean speech and set A's training noise", multi_condition=True),
    _row("cmvn", "mean and variance normalisation of each utterance", _at("features", classic.cmvn), retrain=True),
    _row("subtraction", "spectral subtraction of the noise in the first frames",
         _at("spectrum", classic.subtraction, factor=(1.0, 2.0), floor=(0.1, 0.3), noise_frames=(20, 10))),
    _row("wiener", "a two-stage mel-warped Wiener filter in the manner of ETSI ES 202 050, but not conformant",
         _at("spectrum", classic.wiener, least_snr=(0.7, 0.0794, 1.5))),
])
_TRACKING = Group("Noise tracking by particle filter", "Fujimoto and Nakamura", [
    _row("vts", "VTS-MMSE estimate of clean speech, with static noise from the first frames",
         _at("log-mel", tracking.vts, **_FIRST_NOISE, variance_floor=(0.5, 0.01, 1.0)), eq="1, 19–20, 23–25"),
    _row("pf", "particle-filter noise tracking with a random walk, as published but pruned to 8 components",
         _at("log-mel", tracking.published_filter, **_FILTER), eq="1–26"),
    _row("pf-polyak", "pf with Polyak averaging and feedback",
         _at("log-mel", partial(tracking.published_filter, dynamics=particles.polyak), **_POLYAK), eq="1–29"),
    _row("pf-plus", "particles that follow the noise's level, smoothed from both ends, with a Markov chain of speech",
         _at("log-mel", tracking.improved_filter, level_variance=0.015)),
    _row("kalman", "a moment-matched Kalman smoother of the noise from both ends, with a Markov chain of speech",
         _at("log-mel", tracking.kalman, walk_variance=0.006)),
    _row("vts-markov", "static noise from the first frames, with a Markov chain of speech",
         _at("log-mel", tracking.static_markov)),
    _row("vts-oracle", "VTS-MMSE with the true noise of each frame",
         _at("log-mel", tracking.true_noise, variance=(0.03, 0.1)), eq="23–25", oracle=True),
])
_NMF = Group("NMF with GMM-clustered bases", "the NMF paper", [
    _row("nmf", "sparse NMF with noise bases learned from each utterance",
         _at("mel", partial(nmf.enhancer, source="all"), **_MASK), eq="1–8"),
    _row("nmf-split-one", "NMF with bases from a random quarter of the training frames",
         _at("mel", nmf.one_split, **_MASK), eq="1–8"),
    _row("nmf-large", "NMF with four times the bases",
         _at("mel", partial(nmf.enhancer, source="large"), **_MASK), eq="1–8"),
    _row("nmf-split-all", "NMF with the bases of all four random quarters",
         _at("mel", partial(nmf.enhancer, source="splits"), **_MASK), eq="1–8"),
    _row("nmf-gmm", "NMF with bases learned for each of four GMM classes",
         _at("mel", partial(nmf.enhancer, source="classes"), **_MASK), eq="1–8"),
    _row("nmf-hard", "a second pass with the bases of each frame's likeliest class",
         _at("mel", partial(nmf.selecting, selection="hard"), published_updates=None, **_MASK), eq="1–8"),
    _row("nmf-soft", "a second pass that weights the classes by their posteriors",
         _at("mel", partial(nmf.selecting, selection="soft"), **_MASK), eq="1–13"),
    _row("nmf-hard-oracle", "hard selection by the clean speech's classes",
         _at("mel", partial(nmf.true_classes, selection="hard"), published_updates=None, **_MASK),
         eq="1–8", oracle=True),
    _row("nmf-soft-oracle", "soft selection by the clean speech's posteriors",
         _at("mel", partial(nmf.true_classes, selection="soft"), **_MASK), eq="1–13", oracle=True),
    _row("nmf-supervised", "nmf-gmm with fixed noise bases, learned from the training noise",
         _at("mel", nmf.supervised), eq="1–5"),
    _row("nmf-ends", "NMF with noise bases that start from each utterance's two ends", _NMF_ENDS),
    _row("nmf-plus", "nmf-ends, and then a joint GMM that is trained on its output", _NMF_ENDS, _JOINT_GMM),
])
_STEREO = Group("Joint-GMM, SPLICE and their Eigen forms", "the Eigen-Joint-GMM paper", [
    _row("jgmm", "the MMSE mapping of a joint GMM of clean and noisy cepstra", _JOINT_GMM, eq="1–9"),
    _row("eigen-jgmm", "jgmm, with its noisy means adapted to each utterance in the space of the training environments",
         _at("normalized", stereo.eigen_joint, count=3, iterations=5, prior=(100.0, 1.0, 0.0)), eq="1–20"),
    _row("eigen-jgmm-plus", "eigen-jgmm, with the joint GMM and the space trained together",
         _at("normalized", stereo.adaptive_eigen_joint, count=6, prior=30.0)),
    _row("splice", "an affine correction for each region of the noisy cepstra",
         _at("normalized", stereo.splice), eq="21"),
    _row("eigen-splice", "SPLICE, with its biases adapted to the noise at each utterance's two ends",
         _at("cepstra", stereo.eigen_splice, count=6, prior=(1.0, 100.0, 0.0)), eq="21–22"),
    _row("nmn-jgmm", "jgmm with noise mean normalisation",
         _at("cepstra", partial(stereo.less_the_noise, mapping=stereo.joint_gmm))),
    _row("nmn-splice", "SPLICE with noise mean normalisation",
         _at("cepstra", partial(stereo.less_the_noise, mapping=stereo.splice))),
    _row("uncertainty", "uncertainty decoding, after a joint GMM or SPLICE, as in jgmm+uncertainty",
         _at("hmm", stereo.uncertainty, scale=(0.1, 0.3))),
])
_Q_GMM = Group("q-Gaussian mixtures and MLLR", "Zhou, Iwano and Shinoda", [
    _row("qgmm", "q-Gaussian mixtures, with the published approximate M-step",
         _at("hmm", q_gmm.q_model, q=q_gmm.QS), eq="4–8"),
    _row("qgmm-exact", "q-Gaussian mixtures, with the exact M-step",
         _at("hmm", partial(q_gmm.q_model, exact=True), q=q_gmm.QS), eq="4–8"),
    _row("qgmm-auto", "qgmm, with the q that makes each test condition's audio likeliest",
         _at("adaptation", q_gmm.likeliest_q), eq="4–8"),
    _row("qgmm-oracle", "qgmm, with the q that has the lowest WER in each test condition, as in the paper",
         _at("adaptation", q_gmm.best_q), eq="4–8", oracle=True),
    _row("mllr", "unsupervised MLLR of means and variances to each test condition",
         _at("adaptation", q_gmm.mllr_adapter, **_MLLR)),
    _row("mllr-oracle", "supervised MLLR, on the true words of each test condition",
         _at("adaptation", q_gmm.supervised_mllr, **_MLLR), oracle=True),
    _row("qgmm-mllr-oracle", "qgmm and mllr, with the q that has the lowest WER after adapting, as in the paper",
         _at("adaptation", q_gmm.best_adapted_q, **_MLLR), eq="4–8", oracle=True),
])
_LOW_RANK = Group("Low-rank DNNs with boosted MMI", "Tachioka, Watanabe, Le Roux and Hershey", [
    _row("mask", "a binary mask from the phase difference between the ears, in an4's room",
         _at("waveform", networks.binary_mask, threshold=0.1, floor=0.3)),
    _row("mono", "monophone GMM-HMMs; needs a lexicon", _at("model", gmm.mono), retrain=True),
    _row("tri", "cross-word triphones tied by decision trees; needs a lexicon", _at("model", gmm.tri), retrain=True),
    _row("lda-mllt", "GMM-HMMs on nine frames of cepstra after LDA and MLLT", _at("model", gmm.lda_mllt), retrain=True),
    _row("sat", "lda-mllt with speaker-adaptive training, and fMLLR from a first pass",
         _at("model", gmm.sat), retrain=True),
    _row("gmm-bmmi", "sat, then boosted MMI by extended Baum-Welch",
         _at("model", networks.gmm_bmmi), eq="11–12", retrain=True),
    _row("gmm-fbmmi", "sat, then boosted MMI of the features and of the Gaussians",
         _at("model", networks.gmm_fbmmi), eq="11–12", retrain=True),
    _network("dnn", "a network trained by cross-entropy on noisy copies; with a lexicon, on sat's features"),
    _network("dnn-small", "dnn at half the size, trained from scratch", small=True),
    _network("dnn-bmmi", "dnn, then boosted MMI", "bmmi"),
    *_orders("svd1", "every layer"),
    *_orders("svd2", "every layer but the first"),
    *_orders("svd3", "the last layer"),
    *_orders("svd3-wide", "the last layer, at a higher rank"),
])
_BEYOND = Group("Beyond the papers", "", [
    _row("nmf-learned", "a few unrolled NMF updates, with bases and sparsity trained by boosted MMI",
         _at("mel", learned.learned_nmf, updates=8, rate=0.015, scale=0.4, penalty=45.0)),
    _row("pf-learned", "pf-polyak with blended resampling, and with its dynamics trained by boosted MMI",
         _at("log-mel", learned.learned_filter, rate=0.08)),
    _row("jgmm-mmi", "jgmm with its regressions trained by boosted MMI",
         _at("normalized", learned.learned_mapping, rate=0.003)),
    _row("vts-neural", "vts, with a network that corrects its noise in each frame, trained on noisy copies",
         _at("log-mel", neural_tracker.corrected_vts, rounds=10, rate=0.0005)),
    _row("vts-model", "model-domain VTS: clean GMM-HMMs are adapted to each utterance's noise and channel",
         _VTS_MODEL, mean_subtraction=False),
    _row("tdnn", "a time-delay network, trained on new noisy copies in each round; with a lexicon, on sat's features",
         _at("model", tdnn.time_delay_network, seed=0), multi_condition=True, tokens=2048),
    _row("best-clean", "nmf-ends, then vts-model; trained on clean speech alone",
         _NMF_ENDS, _VTS_MODEL, mean_subtraction=False),
    _row("best", "vts-model, or sat if there is a lexicon, and the network of tdnn, with their scores combined",
         _at("model", best.with_network, **_VTS, weight=0.5),
         multi_condition=True, mean_subtraction=False, tokens=2048, refit=True),
])
# fmt: on

GROUPS = _BASELINES, _TRACKING, _NMF, _STEREO, _Q_GMM, _LOW_RANK, _BEYOND
STARTERS = "baseline", "multi", "vts", "kalman", "nmf-plus", "best"

SYSTEMS: Mapping[str, System] = MappingProxyType({row.system.name: row.system for one in GROUPS for row in one.rows})
"""The named systems, by name."""


def system(name: str) -> System:
    """Look up a named system.

    Args:
        name: A key of `SYSTEMS`, or several joined by `+`, such as `vts+multi`.
    """
    names = [one.strip() for one in name.split("+")]
    for one in names:
        require_known("system", one, SYSTEMS)
    return functools.reduce(operator.add, (SYSTEMS[one] for one in names))


def resolve(systems: str | System | Sequence[str | System]) -> list[System]:
    """The systems that an argument such as `--systems` stands for, each once.

    Args:
        systems: Names separated by commas, one `System`, or a list of names and systems.
    """
    if isinstance(systems, str):
        systems = [name for name in systems.split(",") if name.strip()]
    chosen: dict[str, System] = {}
    for entry in [systems] if isinstance(systems, System) else systems:
        found = entry if isinstance(entry, System) else system(entry)
        if chosen.setdefault(found.name, found) != found:
            raise InputError(f"two different systems are named {found.name}; rename one")
    if not chosen:
        raise InputError("no system is chosen; name at least one, such as baseline")
    return list(chosen.values())
