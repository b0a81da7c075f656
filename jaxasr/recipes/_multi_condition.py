"""GMM-HMMs for noisy copies of speech, from a model of the clean speech."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxasr.hmm import HMM, baum_welch
from jaxasr.io.files import PathLike
from jaxasr.recipes._gmm import Trained, transcript_batches, viterbi_gmm
from jaxasr.recipes._speech import Alignments, Speech


def multi_condition(
    speech: Speech,
    clean: Speech,
    model: Trained,
    *,
    same_features: bool = True,
    iterations: int = 4,
    variance_floor: float = 0.25,
    checkpoints: PathLike | None = None,
    progress: bool = False,
) -> Trained:
    """Multi-condition training on the states that a clean model gives each copy's clean original.

    It is many times faster than a flat start, and no less accurate, because noise does not blur the alignments.

    Args:
        speech: The noisy copies, with their `origins` in the clean speech.
        clean: The clean speech, in the features that the model was trained on.
        model: GMM-HMMs of the clean speech.
        same_features: Both have the same front end, so training goes on from that model's Gaussians. Otherwise it
            grows as many anew.
        iterations: Iterations after each doubling of the Gaussians. Those of the clean model get twice as many.
        variance_floor: The least variance, as a fraction of the data's.
        checkpoints: A folder in which the model is saved after each iteration. The same call then resumes from there.
        progress: Show progress on standard error.
    """
    states, ends = np.full(len(clean.rows), -1, np.int32), np.cumsum(clean.lengths)
    for index, score, likeliest in _scored(model.hmm, transcript_batches(clean, model.topology)):
        states[ends[index] - len(likeliest) : ends[index]] = likeliest if np.isfinite(score) else -1
    sizes: dict[str, Any] = {"components": model.hmm.emissions.log_weights.shape[1], "iterations": iterations}  # type: ignore[attr-defined]
    sizes |= {"start": model.hmm, "iterations": 2 * iterations} if same_features else {}
    labelled = Alignments(model.topology, states, clean.lengths).label(speech, model.topology, divided=True)
    return viterbi_gmm(
        labelled, model.topology, **sizes, variance_floor=variance_floor, checkpoints=checkpoints, progress=progress
    )


def _scored(hmm: HMM, batches: Sequence[Any]) -> Iterator[tuple[int, float, np.ndarray]]:
    """Each utterance's number, its log-likelihood, and the likeliest state of each of its frames."""
    for layout, scores, states in baum_welch.likeliest_states(hmm, batches):
        for index, lane, slot, frames in layout.places():
            if frames.stop > frames.start:
                yield index, scores[lane, slot], states[lane, frames]
