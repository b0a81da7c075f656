"""Forced alignment, and speech as a trained model's acoustic model is given it."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.decode import FMLLR, needs_a_beam, transform_speakers
from jaxasr.recipes._disk_buffer import concatenated, on_disk
from jaxasr.recipes._forced_paths import forced_paths
from jaxasr.recipes._gmm import Trained
from jaxasr.recipes._pieces import between_pauses
from jaxasr.recipes._speech import Alignments, Speech

_BATCH_SECONDS, _PIECE_BATCH_SECONDS = 72, 24
_SPEAKER_FRAMES, _GROUP_FRAMES = 60_000, 600_000


def align(speech: Speech, model: Trained, first_pass: Alignments | None = None) -> Alignments:
    """Forced alignment by Viterbi search. Utterances that no path fits are counted in a warning, and skipped later.

    Args:
        speech: The speech, in the features that the model's recipe was given.
        model: The model to align with.
        first_pass: Earlier alignments of this speech. A speaker-adapted model estimates its transforms from them, and
            by default makes them with its speaker-independent model. For a vocabulary that `decode.needs_a_beam`, the
            speech between their pauses is aligned piece by piece, which is several times faster.
    """
    lengths, speech = speech.lengths, speech._replace(origins=np.arange(len(speech.lengths)))
    if model.speakers is not None and first_pass is None:
        first_pass = align(speech, model._replace(hmm=model.speakers.unadapted, speakers=None))
    speech = _model_input(speech, model, first_pass)
    starts, states = np.cumsum(lengths) - lengths, np.full(lengths.sum(), -1, np.int32)
    word_starts, earlier = np.zeros(len(states), bool), first_pass if needs_a_beam(model.topology) else None
    for shard in speech.shards():
        places = [np.arange(size) + start for start, size in zip(starts[shard.origins], shard.lengths, strict=True)]
        if earlier is not None:
            shard = between_pauses(shard, earlier)
            places = shard.split(np.concatenate(places))
        seconds = _BATCH_SECONDS if earlier is None else _PIECE_BATCH_SECONDS
        for index, path in forced_paths(model.hmm, model.topology, shard, seconds):
            own = places[index]
            states[own], word_starts[own] = path.states[: len(own)], path.starts[: len(own)]
    failed = np.array([not len(own) or own.min() < 0 for own in np.split(states, starts[1:])])
    states[np.repeat(failed, lengths)], skipped = -1, failed.sum()
    if skipped == len(starts):
        raise InputError(f"none of the {skipped} utterances has as many frames as its words have states")
    if skipped:
        warnings.warn(f"skipped {skipped} utterance(s) that cannot be aligned to their words", stacklevel=2)
    return Alignments(model.topology, states, lengths, word_starts & (states >= 0))


def labelled(
    speech: Speech, model: Trained, alignments: Alignments | None = None, first_pass: Alignments | None = None
) -> Speech:
    """Prepare speech for the DNN and MMI recipes: the model's LDA and fMLLR are applied, and each frame gets a state.

    Args:
        speech: The speech, in the features that the model's recipe was given.
        model: The model whose features and states are wanted.
        alignments: Those of the speech or of its clean originals. By default the model aligns the speech itself.
        first_pass: Other alignments to estimate the speakers' transforms from.
    """
    if alignments is None:
        speech, alignments = speech._replace(origins=np.arange(len(speech.lengths))), align(speech, model, first_pass)
    return alignments.label(_model_input(speech, model, first_pass or alignments), model.topology)


def speaker_adapted(speech: Speech, adapter: FMLLR) -> Speech:
    """Labelled speech after supervised fMLLR."""
    transforms: dict[Any, Any] = {}
    for group in _by_speaker(speech) if on_disk(speech.rows) else [speech]:
        transforms |= adapter.supervised(group.split(group.rows), group.split(group.states), group.speakers.tolist())

    def adapted(shard: Speech) -> np.ndarray:
        rows, speakers = np.array(shard.rows), shard.speakers.tolist()
        utterances, states = shard.split(rows), shard.split(shard.states)
        for speaker in dict.fromkeys(speakers):  # In place, so that the features are held only once more.
            own = np.flatnonzero(shard.speakers == speaker)
            frames = transform_speakers([Frames(utterances[index]) for index in own], [speaker] * len(own), transforms)
            for index, one in zip(own, adapter.with_offsets(frames, [states[index] for index in own]), strict=True):
                utterances[index][:] = one.values
        return rows

    return speech._replace(rows=concatenated(map(adapted, speech.shards())))


def _by_speaker(speech: Speech) -> Iterator[Speech]:
    """Groups of whole speakers that fit in memory. Of a speaker with over ten minutes, it takes an even sample."""
    frames, kept = np.bincount(speech.speakers, speech.lengths), np.zeros(len(speech.lengths), bool)
    for speaker, count in enumerate(frames):
        kept[np.flatnonzero(speech.speakers == speaker)[:: int(count // _SPEAKER_FRAMES) + 1]] = True
    groups = (np.cumsum(np.minimum(frames, _SPEAKER_FRAMES)) // _GROUP_FRAMES)[speech.speakers]
    return (speech.only(kept & (groups == group)) for group in np.unique(groups))


def _model_input(speech: Speech, model: Trained, alignments: Alignments | None) -> Speech:
    speech = speech.through(model.front_end) if len(model.front_end) else speech
    if model.speakers is None or alignments is None:
        return speech
    return speaker_adapted(alignments.label(speech, model.topology), model.speakers)
