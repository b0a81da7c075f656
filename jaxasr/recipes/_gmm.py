"""GMM-HMMs, trained by Baum-Welch from a flat start or on fixed alignments, while their mixtures double."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax

from jaxasr import mixtures
from jaxasr.core._checks import require_range
from jaxasr.core._transform import Chain, chain
from jaxasr.data import training_batches
from jaxasr.decode import FMLLR
from jaxasr.hmm import HMM, Topology, WholeWords, aligned, baum_welch
from jaxasr.io import Progress
from jaxasr.recipes._speech import Speech, require_labelled


class Trained(NamedTuple):
    """A trained acoustic model, with what decoding needs beyond the features that its recipe was given.

    Attributes:
        hmm: The acoustic model, with its self-loop probabilities.
        topology: How words map to its states.
        front_end: Feature transforms to apply before it, such as splicing and LDA.
        speakers: For a speaker-adapted model, what estimates each test speaker's transform.
    """

    hmm: HMM
    topology: Topology
    front_end: Chain = chain()
    speakers: FMLLR | None = None


def whole_words(speech: Speech, *, states_per_word: int = 12, **training: Any) -> Trained:
    """Whole-word GMM-HMMs for the words of the transcripts, in the manner of AURORA-2's recipe.

    Args:
        speech: The training speech.
        states_per_word: The number of states in each word's left-to-right model.
        **training: The settings of `flat_start`.

    Example:
        >>> rising = np.linspace(-3, 3, 40)[:, None] + np.random.default_rng(0).normal(0, 0.1, (40, 2))
        >>> speech = recipes.speech([rising, -rising], [["UP"], ["DOWN"]])
        >>> model = recipes.whole_words(speech, states_per_word=4, components=1, iterations=2)
        >>> recognizer = jaxasr.Recognizer(model.front_end, model.hmm, model.topology, penalty=20)
        >>> [span.word for span in recognizer.transcribe(jaxasr.Frames(-rising))]
        ['DOWN']
    """
    vocabulary = sorted({word for words in speech.transcripts for word in words})
    return flat_start(speech, WholeWords(tuple(vocabulary), states_per_word), **training)


def flat_start(
    speech: Speech,
    topology: Topology,
    *,
    components: int = 8,
    iterations: int = 4,
    variance_floor: float = 0.25,
    progress: bool = False,
) -> Trained:
    """Embedded Baum-Welch training, from states that all begin as the data's one Gaussian (HTK Book, chapter 8).

    Args:
        speech: The training speech. It needs no alignments.
        topology: How words map to HMM states.
        components: The number of Gaussians in each state at the end.
        iterations: Iterations after each doubling of the Gaussians. The single Gaussians get twice as many.
        variance_floor: The least variance, as a fraction of the data's.
        progress: Show progress on standard error.
    """
    label = f"training on {'multi-condition' if len(set(speech.origins)) < len(speech.origins) else 'clean'} speech"
    sizes, batches = (
        list(_mixture_sizes(components, iterations)),
        training_batches(speech.frames(), speech.graphs(topology)),
    )
    start = baum_welch.flat_start([frames for frames, _ in batches], topology.num_states)
    with Progress(progress).over(sizes, label) as sizes_so_far:
        return Trained(_baum_welch(start, batches, sizes_so_far, variance_floor), topology)


def retrain(
    speech: Speech, model: Trained, *, iterations: int = 4, variance_floor: float = 0.25, progress: bool = False
) -> Trained:
    """More Baum-Welch iterations for a model of any mixtures, such as one whose Gaussians became q-Gaussians.

    Args:
        speech: The training speech, in the features that the model's HMM takes.
        model: The model to start from.
        iterations: The number of iterations.
        variance_floor: The least variance, as a fraction of the data's.
        progress: Show progress on standard error.
    """
    batches = training_batches(speech.frames(), speech.graphs(model.topology))
    with Progress(progress).over([0] * iterations, f"retraining as a {type(model.hmm.emissions).__name__}") as sizes:
        return model._replace(hmm=_baum_welch(model.hmm, batches, sizes, variance_floor))


def viterbi_gmm(
    speech: Speech,
    topology: Topology,
    *,
    components: int = 8,
    iterations: int = 4,
    variance_floor: float = 0.01,
    start: HMM | None = None,
    progress: bool = False,
) -> Trained:
    """Viterbi training: fit each state's mixture to the frames that the alignments give it.

    Args:
        speech: Training speech with its states, from `Alignments.label`.
        topology: The topology that those states belong to.
        components: The number of Gaussians in each state at the end.
        iterations: EM iterations after each doubling of the Gaussians.
        variance_floor: The least variance, as a fraction of the data's.
        start: A model of the final size to continue from, for `iterations` more.
        progress: Show progress on standard error.
    """
    require_labelled(speech)
    blocks, floor = aligned.by_state(speech.rows, speech.states), floor_of(speech, variance_floor)
    mixture: Any = aligned.start(blocks, topology.num_states, floor) if start is None else start.emissions
    sizes = [size for size in _mixture_sizes(components, iterations) if size > 1][-iterations if start else 0 :]
    with Progress(progress).over(sizes, f"training {topology.num_states} states") as sizes_so_far:
        for size in sizes_so_far:
            mixture, _ = jax.block_until_ready(aligned.step(mixture.split(size), blocks, floor))
    return Trained(HMM(mixture, aligned.self_loops(speech.split(speech.states), topology.num_states)), topology)


def floor_of(speech: Speech, fraction: float) -> jax.Array:
    return mixtures.variance_floor(speech.rows[::8], fraction)


def _baum_welch(hmm: HMM, batches: list[Any], sizes: Iterable[int], variance_floor: float) -> HMM:
    """One iteration for each of the sizes. A size of zero leaves the mixtures as large as they are."""
    floor = mixtures.variance_floor([frames for frames, _ in batches], variance_floor)
    for size in sizes:
        hmm, _ = baum_welch.step(baum_welch.split(hmm, size) if size else hmm, batches, floor)
    return hmm


def _mixture_sizes(components: int, iterations: int) -> Iterator[int]:
    require_range("components and iterations", (components, iterations), 1)
    size = 1
    yield from [size] * 2 * iterations
    while size < components:
        size = min(2 * size, components)
        yield from [size] * iterations
