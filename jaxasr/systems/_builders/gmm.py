"""The baseline's GMM-HMMs, and the GMM chain from monophones to speaker-adaptive training.

Each step of the chain trains on the alignments that the step before it, trained on clean speech, makes of the clean
copies. Without a lexicon, LDA and SAT start from the baseline's whole-word models.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxasr import recipes
from jaxasr.core._errors import InputError, some
from jaxasr.decode import needs_a_beam
from jaxasr.hmm import GARBAGE, HMM, Phones, Topology, Triphones, WholeWords
from jaxasr.recipes import Alignments, Speech, Trained
from jaxasr.systems._context import Context, cached
from jaxasr.systems._data import clean_context, training_speech
from jaxasr.systems._evaluation.preparing import prepare_decoding
from jaxasr.systems._settings import Family

Step = Callable[[Context], Trained]


class GMMSettings(Family, prefix="gmm"):
    """The baseline's GMM-HMMs.

    Attributes:
        states_per_word: The states of a whole-word model.
        components: The Gaussians in each state.
        iterations: The EM iterations after each doubling of the Gaussians, in the GMM chain too.
        variance_floor: The least variance, as a fraction of the training data's.
        subset_frames: The frames for each Gaussian in the subsets that early iterations take of a large corpus.
    """

    states_per_word: int = 12
    components: int = 8
    iterations: int = 4
    variance_floor: float = 0.25
    subset_frames: int = 200


class TriphoneSettings(Family, prefix="triphones"):
    """The GMM chain, from `mono` to `gmm-fbmmi`.

    Attributes:
        states: The greatest number of tied states. Monophones get about as many Gaussians in all.
        components: The Gaussians in each state.
        variance_floor: The least variance, as a fraction of the training data's.
    """

    states: int = 300
    components: int = 8
    variance_floor: float = 0.01


CHAIN = GMMSettings, TriphoneSettings


def topology_of(context: Context) -> Topology:
    """How words map to HMM states: as in the model so far or, before there is one, as in the baseline.

    Args:
        context: The context of any stage.
    """
    if context._topology is not None:
        return context._topology
    if (task := context.task).lexicon is None:
        return WholeWords(task.vocabulary, context.of(GMMSettings).states_per_word, task.language_model)
    is_loop = task.language_model is None and GARBAGE not in (lexicon := _lexicon(context))
    return Phones(lexicon) if is_loop else Triphones(_lexicon(context), task.language_model)


@cached(GMMSettings)
def baseline(context: Context) -> Trained:
    """GMM-HMMs from a flat start by Baum-Welch or, on clean speech and its noisy copies, from the clean alignments."""
    gmm, topology = context.of(GMMSettings), topology_of(context)
    settings: dict[str, Any] = {"iterations": gmm.iterations, "variance_floor": gmm.variance_floor, **context.reporting}
    prepare_decoding(context, topology, gmm.components)
    speech = training_speech(context)
    if context.copies and context.task.training_noise == "by system":
        clean = training_speech(plain := clean_context(context))
        if (speech.lengths == clean.lengths[speech.origins]).all():  # A user's stage may drop frames.
            same = list(map(type, context.front_end.stages)) == list(map(type, plain.front_end.stages))
            return recipes.multi_condition(speech, clean, baseline(plain), same_features=same, **settings)
    return recipes.flat_start(speech, topology, components=gmm.components, subset_frames=gmm.subset_frames, **settings)


@cached(GMMSettings)
def retrained(context: Context, *, hmm: HMM) -> HMM:
    gmm, model = context.of(GMMSettings), Trained(hmm, topology_of(context))
    settings: dict[str, Any] = {"iterations": gmm.iterations, "variance_floor": gmm.variance_floor}
    return recipes.retrain(training_speech(context), model, **settings, **context.reporting).hmm


@cached(*CHAIN)
def mono(context: Context) -> Trained:
    """Monophones, by `recipes.monophones`."""
    lexicon, settings = _lexicon(context), chain_settings(context)
    settings |= {
        "gaussians": settings.pop("states") * settings["components"],
        "clean": training_speech(clean_context(context)),
    }
    return recipes.monophones(training_speech(context), lexicon, context.task.language_model, **settings)


@cached(*CHAIN)
def tri(context: Context) -> Trained:
    """Tied triphones on the monophones' alignments, by `recipes.triphones`."""
    aligned = alignments(context, "train", mono)
    return recipes.triphones(training_speech(context), aligned, **chain_settings(context))


@cached(*CHAIN)
def lda_mllt(context: Context) -> Trained:
    """Nine frames of cepstra, reduced to 40 dimensions by LDA and rotated by MLLT, by `recipes.lda_mllt`."""
    aligned = alignments(context, "train", baseline if context.task.lexicon is None else tri)
    return recipes.lda_mllt(training_speech(context), aligned, **chain_settings(context))


@cached(*CHAIN)
def sat(context: Context) -> Trained:
    """Speaker-adaptive training on top of `lda-mllt`, by `recipes.sat`."""
    model, aligned = lda_mllt(context), alignments(context, "train", lda_mllt)
    return recipes.sat(training_speech(context), aligned, model, **chain_settings(context))


_BEFORE: dict[Step, Step] = {tri: mono, lda_mllt: tri}


def alignments(context: Context, split: str, step: Step) -> Alignments:
    """Those of a split's clean speech, by `step` as trained on clean speech."""
    return _alignments(clean_context(context), split=split, step=step)


def labelled(context: Context, *, split: str, step: Step) -> Speech:
    """The speech as `step`'s acoustic model is given it, with the states that `step` gives its clean copies."""
    model, aligned = step(context), alignments(context, split, step)
    inputs = "labelled", context.task.fingerprints[split], context.front_end, context.copies, model, aligned

    def compute() -> Speech:
        return recipes.labelled(training_speech(context, split), model, aligned, _first_pass(context, split, model))

    return context.cache.hold(inputs, compute, lambda speech: speech.rows.nbytes)


def chain_settings(context: Context) -> dict[str, Any]:
    return {
        **vars(context.of(TriphoneSettings)),
        "iterations": context.of(GMMSettings).iterations,
        **context.reporting,
    }


@cached(*CHAIN)
def _alignments(context: Context, *, split: str, step: Step) -> Alignments:
    model = step(context)
    earlier = _first_pass(context, split, model)
    if split == "train" and step in _BEFORE and needs_a_beam(model.topology):
        earlier = alignments(context, split, _BEFORE[step])
    found = recipes.align(training_speech(context, split), model, earlier)
    firsts = np.append(found.states, -1)[np.cumsum(found.lengths) - found.lengths]
    if skipped := [one.id for one, state in zip(context.task.utterances(split), firsts, strict=True) if state < 0]:
        warnings.warn(f"check the transcripts of {some(skipped, 100)}, which cannot be aligned", stacklevel=2)
    return found


def _first_pass(context: Context, split: str, model: Trained) -> Alignments | None:
    return alignments(context, split, lda_mllt) if model.speakers else None


def _lexicon(context: Context) -> dict[str, Any]:
    if context.task.lexicon is None:
        raise InputError(f"mono and tri model phones, and {context.task.name} has no lexicon; use an4, or give one")
    task, lexicon = context.task, {word: context.task.lexicon[word] for word in context.task.vocabulary}
    lacking = any(
        word not in lexicon for split in ("train", "dev") for one in task.utterances(split) for word in one.words
    )
    lacking |= task.language_model is not None and not all(map(task.language_model.can_score, lexicon))
    return lexicon | {GARBAGE: [(GARBAGE,)]} if lacking else lexicon
