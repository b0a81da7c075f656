"""The classes and functions that a saved file may name. A stored name never changes, wherever its code moves."""

import importlib
from typing import Any

from jaxasr.core._errors import InputError

_LISTED = {
    "": {
        "jaxasr.core._frames": "Frames",
        "jaxasr.core._transform": "Chain",
        "jaxasr.decode._recognizer": "Recognizer",
    },
    "features": {
        "jaxasr.features._affine": "Affine",
        "jaxasr.features._augment": "SpecAugment",
        "jaxasr.features._cepstra": "AppendEnergy Cepstra",
        "jaxasr.features._context": "AppendNoise Deltas Splice",
        "jaxasr.features._framing": "Framing Spectrum",
        "jaxasr.features._htk": "HTKStatics",
        "jaxasr.features._mel": "Log Mel",
        "jaxasr.features._normalize": "Normalize SpeechNormalize",
    },
    "mixtures": {
        "jaxasr.mixtures._block": "BlockGMM",
        "jaxasr.mixtures._diagonal": "DiagonalGMM",
        "jaxasr.mixtures._full": "FullGMM",
        "jaxasr.mixtures._mixture": "Mixture Moments",
        "jaxasr.mixtures._q_mixture": "QGMM",
        "jaxasr.mixtures._uncertain": "UncertainGMM",
    },
    "hmm": {
        "jaxasr.hmm._language.automaton": "WordAutomaton",
        "jaxasr.hmm._graphs.graph": "Graph",
        "jaxasr.hmm._search.inference": "Path",
        "jaxasr.hmm._language.ngram_model": "LanguageModel",
        "jaxasr.hmm._model": "HMM Preceded Product",
        "jaxasr.hmm._language.ngram_table": "NgramTable",
        "jaxasr.hmm._topologies.phones": "Phones",
        "jaxasr.hmm._search.spans": "WordSpan",
        "jaxasr.hmm._topologies.topology": "Topology",
        "jaxasr.hmm._topologies.triphones": "Triphones",
        "jaxasr.hmm._topologies.whole_words": "WholeWords",
        "jaxasr.hmm._search.word_links": "Words",
    },
    "enhance": {
        "jaxasr.enhance._detector": "SpeechDetector",
        "jaxasr.enhance._markov": "MarkovMMSE component_transitions",
        "jaxasr.enhance._mask": "BinaryMask phase_histogram",
        "jaxasr.enhance._neural_mask": "NeuralMask",
        "jaxasr.enhance._neural_tracker": "NeuralTracker",
        "jaxasr.enhance._oracle": "TrueNoise",
        "jaxasr.enhance._resynthesis": "band_gains filtered_blocks",
        "jaxasr.enhance._subtraction": "SpectralSubtraction",
        "jaxasr.enhance._tracking": "BothWays FirstFrames FramewiseMMSE KalmanSmoother Tracked",
        "jaxasr.enhance._vts": "Noise VTS corrupt leading_noise vts_compensate vts_mmse",
        "jaxasr.enhance._wiener": "Wiener",
    },
    "enhance.nmf": {
        "jaxasr.enhance.nmf._bases": "Learning exemplars learn_bases",
        "jaxasr.enhance.nmf._dictionaries": "Hard Soft",
        "jaxasr.enhance.nmf._enhancer": "NMF",
        "jaxasr.enhance.nmf._factorization": "factorize",
        "jaxasr.enhance.nmf._momentum": "fast",
        "jaxasr.enhance.nmf._selection": "ClassPosteriors Selecting TrueClasses",
        "jaxasr.enhance.nmf._updates": "Factors Problem implicit objective plain start step",
        "jaxasr.enhance.nmf._windows": "Windows",
    },
    "enhance.particles": {
        "jaxasr.enhance.particles._cloud": "Cloud normalize_weights",
        "jaxasr.enhance.particles._dynamics": "Motion polyak random_walk wandering_level",
        "jaxasr.enhance.particles._filter": "Diagnostics ParticleFilter ParticleSmoother State",
        "jaxasr.enhance.particles._moves": "metropolis_hastings no_move",
        "jaxasr.enhance.particles._proposals": "Observation Particle posterior_draw posterior_sum prior_draw",
        "jaxasr.enhance.particles._resampling": "blended multinomial residual systematic",
        "jaxasr.enhance.particles._stream": "Stream",
    },
    "enhance.stereo": {
        "jaxasr.enhance.stereo._eigen_joint": "EigenJointGMM Evidence",
        "jaxasr.enhance.stereo._eigen_space": "EigenSpace eigen_space",
        "jaxasr.enhance.stereo._eigen_splice": "EigenSPLICE environment_biases",
        "jaxasr.enhance.stereo._environments": "adaptive_training environment_means",
        "jaxasr.enhance.stereo._joint": "joint_gmm",
        "jaxasr.enhance.stereo._mapping": "PiecewiseLinear",
        "jaxasr.enhance.stereo._noise_mean": "NoiseNormalized noise_mean",
        "jaxasr.enhance.stereo._pairs": "Pairs pairs",
        "jaxasr.enhance.stereo._splice": "splice",
    },
    "adapt": {
        "jaxasr.adapt._tree": "RegressionTree",
        "jaxasr.adapt._vts": "Environment VTSModel",
    },
    "adapt.mllr": {
        "jaxasr.adapt.mllr": "Regression Rule Statistics",
    },
    "adapt.fmmi": {
        "jaxasr.adapt.fmmi": "Offsets",
    },
    "nnet": {
        "jaxasr.nnet._flax": "Flax",
        "jaxasr.nnet._hybrid": "Hybrid",
        "jaxasr.nnet._network": "Dense LowRank MLP",
        "jaxasr.nnet._tdnn": "TDNN",
        "jaxasr.nnet._training": "Checkpoint",
    },
    "decode": {
        "jaxasr.decode._adaptation": "Adaptation AdaptationData Adapter Origin",
        "jaxasr.decode._adapters": "Likeliest MLLR",
        "jaxasr.decode._fmllr": "FMLLR",
        "jaxasr.decode._lattices": "Alternatives",
        "jaxasr.decode._search": "Decoder",
        "jaxasr.decode._words": "Sentences",
    },
    "scoring": {
        "jaxasr.scoring._bootstrap": "Estimate",
        "jaxasr.scoring._errors": "Errors",
        "jaxasr.scoring._score": "Score",
    },
    "recipes": {
        "jaxasr.recipes._gmm": "Trained",
        "jaxasr.recipes._speech": "Alignments Speech",
    },
    "systems": {
        "jaxasr.systems._assembly": "Pipeline",
        "jaxasr.systems._context": "Context",
        "jaxasr.systems._builders.gmm": "GMMSettings TriphoneSettings",
        "jaxasr.systems._builders.learned": "LearningSettings",
        "jaxasr.systems._builders.networks": "DNNSettings MMISettings SVDSettings",
        "jaxasr.systems._builders.nmf": "NMFSettings",
        "jaxasr.systems._builders.q_gmm": "QGMMSettings",
        "jaxasr.systems._builders.stereo": "StereoSettings",
        "jaxasr.systems._builders.tdnn": "TDNNSettings",
        "jaxasr.systems._builders.tracking": "SpeechSettings",
        "jaxasr.systems._front_end": "FeatureSettings",
        "jaxasr.systems._settings": "RunSettings Settings",
        "jaxasr.systems._system": "Stage System",
    },
}
"""By the stored names' prefix: each module, and its names. One whose code was renamed is written `Stored=Today`."""
_PLACES = {
    f"{prefix}.{name.partition('=')[0]}".lstrip("."): (module, name.rpartition("=")[2])
    for prefix, modules in _LISTED.items()
    for module, names in modules.items()
    for name in names.split()
}
_NAMES = {place: name for name, place in _PLACES.items()}


def stored_name(code: Any) -> str:
    if (name := _NAMES.get((code.__module__, code.__qualname__))) is None:
        raise InputError(
            f"{code.__qualname__} is not one of jaxasr's public classes or functions, and a saved model holds no code; "
            "save its arrays with equinox.tree_serialise_leaves"
        )
    return name


def stored_code(name: str) -> Any:
    if name not in _PLACES:
        raise ValueError(f"this jaxasr has no {name}; a newer one may")
    module, attribute = _PLACES[name]
    return getattr(importlib.import_module(module), attribute)
