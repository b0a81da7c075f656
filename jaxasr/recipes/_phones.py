"""The GMM chain, as in Kaldi: monophones, tied triphones, LDA with MLLT, and speaker-adaptive training.

Each step trains on the alignments that the step before it makes. For a vocabulary that `decode.needs_a_beam`, the trees
also ask about a phone's place in its word, the variances have a prior, the transforms are estimated without silence,
and each utterance gets an offset after fMLLR.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxasr.adapt import lda, mllt
from jaxasr.core._errors import InputError
from jaxasr.core._sampling import spread
from jaxasr.core._transform import chain
from jaxasr.decode import FMLLR, needs_a_beam
from jaxasr.features import Affine, Splice
from jaxasr.hmm import HMM, SILENCE_STATES, LanguageModel, Topology, Triphones, aligned, tie_states
from jaxasr.io import Progress
from jaxasr.recipes._alignment import align, speaker_adapted
from jaxasr.recipes._gmm import Trained, flat_start, floor_of, viterbi_gmm
from jaxasr.recipes._speech import Alignments, Speech

_LEAST_FRAMES = 100  # For a tied state, in each copy of the speech.
_ESTIMATE_FRAMES = 600_000  # Enough for the few parameters of LDA, of MLLT, or of a small vocabulary's trees.
_LARGE_TREE_FRAMES, _VARIANCE_PRIOR = 1_500_000, 8.0
_LDA_ROWS = 8192
_FLAT_START_UTTERANCES, _FLAT_START_FRAMES, _SHORT_FRAMES = 600, (30_000, 40_000), 600
_LARGE_FRAMES = 1_000_000
_MLLT_COMPONENTS, _ALIGNING_COMPONENTS, _TARGET_COMPONENTS = 4, 8, (2, 4)


def monophones(
    speech: Speech,
    lexicon: Mapping[str, Sequence[Sequence[str]]],
    language_model: LanguageModel | None = None,
    *,
    gaussians: int = 2400,
    components: int = 8,
    clean: Speech | None = None,
    **training: Any,
) -> Trained:
    """Context-independent phones: a flat start on part of the speech, and then two rounds of Viterbi training.

    Args:
        speech: The training speech.
        lexicon: Each word's pronunciations, as lists of phones.
        language_model: The n-gram model for decoding. Without one, any word may follow any other.
        gaussians: About how many Gaussians the final model has in all.
        components: The number of Gaussians in each state in the first round.
        clean: If `speech` holds noisy copies, their clean originals, which are aligned in their place.
        **training: `iterations`, `variance_floor` and `progress`, as for `viterbi_gmm`.
    """
    topology, clean = Triphones(lexicon, language_model), speech if clean is None else clean
    model = flat_start(_for_a_flat_start(clean), topology, components=2, **{"variance_floor": 0.01, **training})
    size = max(gaussians // topology.num_states, 1)
    if len(clean.rows) > _LARGE_FRAMES:  # Its monophones only give the triphones their first alignments.
        speech, clean = _sampled(speech, clean)
        components = min(components, _ALIGNING_COMPONENTS)
        size = min(size, 2 * components)
    first = align(clean, model)
    model = viterbi_gmm(first.label(clean, topology), topology, components=components, **training)
    return viterbi_gmm(align(clean, model, first).label(speech, topology), topology, components=size, **training)


def triphones(speech: Speech, alignments: Alignments, *, states: int = 300, **training: Any) -> Trained:
    """Cross-word triphones, whose states are tied by decision trees (Young, Odell and Woodland, 1994).

    Args:
        speech: The training speech.
        alignments: Its alignments by `monophones`, or by other triphones.
        states: The greatest number of tied states.
        **training: The settings of `viterbi_gmm`.
    """
    if not isinstance(alignments.topology, Triphones):
        raise InputError("triphones need alignments of phones; align the speech with a model from recipes.monophones")
    topology = _tied(speech, alignments, states)
    return _gmm(alignments.label(speech, topology), topology, **training)


def lda_mllt(
    speech: Speech,
    alignments: Alignments,
    *,
    states: int = 300,
    statics: int = 13,
    context: int = 4,
    dim: int = 40,
    **training: Any,
) -> Trained:
    """GMM-HMMs on spliced frames, reduced by LDA and then rotated by MLLT. The model's `front_end` does all three.

    Args:
        speech: The training speech.
        alignments: Its alignments by triphones, or by whole-word models.
        states: The greatest number of tied states. Whole-word models keep the states that they have.
        statics: How many leading columns of the features are spliced. The rest, such as deltas, are dropped.
        context: The number of frames on each side.
        dim: The dimension after LDA.
        **training: The settings of `viterbi_gmm`.
    """
    speech = alignments.label(speech, alignments.topology)
    splice = chain(Affine(np.eye(statics, speech.rows.shape[1])), Splice(context, context))
    sample = speech.thinned(_ESTIMATE_FRAMES)
    projection = lda(
        _in_chunks(_for_transforms(sample.through(splice), alignments.topology)), alignments.topology.num_states, dim
    )
    sample = sample.through(chain(splice, projection))
    topology = _tied(sample, alignments, states)
    sample = _for_transforms(alignments.label(sample, topology), topology)
    front_end = chain(splice, projection.then(_mllt(sample, topology, **training)))
    model = _gmm(alignments.label(speech.through(front_end), topology), topology, **training)
    return model._replace(front_end=front_end)


def sat(speech: Speech, alignments: Alignments, model: Trained, *, states: int = 300, **training: Any) -> Trained:
    """Speaker-adaptive training: the mixtures and each speaker's fMLLR transform are estimated in turn.

    Args:
        speech: The training speech, with its speakers.
        alignments: Its alignments by `model`.
        model: The speaker-independent model to start from, usually from `lda_mllt`. Its `front_end` is kept.
        states: The greatest number of tied states.
        **training: The settings of `viterbi_gmm`.

    Returns:
        The speaker-adapted model. Its `speakers` holds a speaker-independent model for the first decoding pass.
    """
    speech = alignments.label(speech.through(model.front_end), model.topology)
    if needs_a_beam(model.topology):
        return _sat_for_sentences(speech, alignments, model.topology, states, **training)._replace(
            front_end=model.front_end
        )
    adapted = speaker_adapted(speech, FMLLR(model.hmm, model.hmm.emissions))  # type: ignore[arg-type]
    topology = _tied(adapted, alignments, states)
    speech = alignments.label(speech, topology)
    independent = viterbi_gmm(speech, topology, **training).hmm
    first = viterbi_gmm(speech._replace(rows=adapted.rows), topology, **training).hmm
    adapted = speaker_adapted(speech, FMLLR(independent, first.emissions))  # type: ignore[arg-type]
    hmm = viterbi_gmm(adapted, topology, start=first, **training).hmm
    return Trained(hmm, topology, model.front_end, FMLLR(independent, hmm.emissions))  # type: ignore[arg-type]


def _sat_for_sentences(
    speech: Speech, alignments: Alignments, first: Topology, states: int, **training: Any
) -> Trained:
    """Large mixtures learn each training speaker, and then leave fMLLR little to remove. So its targets are small."""

    def adapter(unadapted: HMM, target: HMM) -> FMLLR:
        return FMLLR(unadapted, target.emissions, passes=3, silence=False, offsets=True)  # type: ignore[arg-type]

    adapted = speech
    for components in _TARGET_COMPONENTS:
        target = _gmm(adapted, first, **(training | {"components": components})).hmm
        adapted = speaker_adapted(adapted, adapter(target, target))
    topology = _tied(adapted, alignments, states)
    speech = alignments.label(speech, topology)
    adapted = speech._replace(rows=adapted.rows)
    independent, hmm = (_gmm(one, topology, **training).hmm for one in (speech, adapted))
    hmm = _gmm(adapted, topology, start=hmm, **training).hmm
    return Trained(hmm, topology, speakers=adapter(independent, hmm))


def _gmm(speech: Speech, topology: Topology, **training: Any) -> Trained:
    return viterbi_gmm(speech, topology, **{"variance_prior": _VARIANCE_PRIOR * needs_a_beam(topology), **training})


def _for_transforms(speech: Speech, topology: Topology) -> Speech:
    """For a large vocabulary, the frames that are not silence, as one utterance."""
    if not needs_a_beam(topology):
        return speech
    spoken = speech.states >= SILENCE_STATES
    return speech._replace(rows=speech.rows[spoken], states=speech.states[spoken], lengths=spoken.sum(keepdims=True))


def _for_a_flat_start(speech: Speech) -> Speech:
    """Baum-Welch costs the square of an utterance's length, so of long sentences it takes the shortest."""
    places = np.arange(len(speech.lengths))
    if speech.lengths[some := spread(places.tolist(), _FLAT_START_UTTERANCES)].mean() > _SHORT_FRAMES:
        order, frames = np.argsort(speech.lengths, kind="stable"), np.clip(len(speech.rows) // 6, *_FLAT_START_FRAMES)
        some = order[: np.searchsorted(np.cumsum(speech.lengths[order]), frames) + 1].tolist()
    return speech.only(np.isin(places, some))


def _sampled(speech: Speech, clean: Speech) -> tuple[Speech, Speech]:
    """Some of the clean utterances, after all their copies."""
    kept = clean._replace(origins=np.arange(len(clean.lengths))).thinned(_LARGE_FRAMES // 3).origins
    both = (one.only(np.isin(one.origins, kept)) for one in (speech, clean))
    speech, clean = (one._replace(origins=np.searchsorted(kept, one.origins)) for one in both)
    return speech, clean


def _tied(speech: Speech, alignments: Alignments, states: int) -> Topology:
    if not isinstance(old := alignments.topology, Triphones):
        return old
    frames, columns = (_LARGE_TREE_FRAMES, 5) if needs_a_beam(old) else (_ESTIMATE_FRAMES, 4)
    sample = alignments.label(speech.thinned(frames), old)
    contexts = np.concatenate([own[:, :columns] for own in alignments.contexts(sample.origins)])
    least = _LEAST_FRAMES * max(len(sample.rows) / len(alignments.states), 1)
    return tie_states(old, sample.rows, contexts, max(states, old.monophones.num_states), least)


def _mllt(
    speech: Speech,
    topology: Topology,
    iterations: int = 4,
    variance_floor: float = 0.01,
    progress: bool = False,
    **_: Any,
) -> Affine:
    blocks, floor = aligned.by_state(speech.rows, speech.states), floor_of(speech, variance_floor)
    transform = Affine(np.eye(speech.rows.shape[1]))
    mixture = aligned.start(blocks, topology.num_states, floor).split(_MLLT_COMPONENTS)
    with Progress(progress).over(range(2 * iterations), "estimating MLLT") as steps:
        for _step in steps:
            transform, mixture, _objective = jax.block_until_ready(mllt.step(transform, mixture, blocks, floor))
    return transform


def _in_chunks(speech: Speech) -> Iterator[tuple[Any, Any]]:
    for start in range(0, len(speech.rows), _LDA_ROWS):
        rows, states = (column[start : start + _LDA_ROWS] for column in (speech.rows, speech.states))
        spare = _LDA_ROWS - len(rows)
        yield np.pad(rows, [(0, spare), (0, 0)]), np.pad(states, (0, spare), constant_values=-1)
