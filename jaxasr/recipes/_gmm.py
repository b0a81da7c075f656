"""GMM-HMMs, trained by Baum-Welch from a flat start or on fixed alignments, while their mixtures double."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxasr import mixtures
from jaxasr.core._checks import require_range
from jaxasr.core._devices.sharding import sum_host_shares
from jaxasr.core._iteration import sum_of
from jaxasr.core._numerics import as_float
from jaxasr.core._transform import Chain, chain
from jaxasr.data import packed_batches
from jaxasr.decode import FMLLR
from jaxasr.hmm import HMM, Topology, WholeWords, aligned, baum_welch
from jaxasr.io.files import PathLike
from jaxasr.recipes._checkpoints import resumed
from jaxasr.recipes._disk_buffer import on_disk, spooled
from jaxasr.recipes._speech import Speech, identity, require_labelled, sampled_rows

_BLOCK_MULTIPLE, _SHARD_FRAMES, _MOST_WHOLE_FRAMES = 256, 200_000, 1_000_000
_FIRST_SELF_LOOP, _LEAST_VARIANCE = 0.6, 1e-6
_COMPONENT_SHARE = 0.7  # Of its state's variance, which a Gaussian usually has.
_WHOLE_ITERATIONS, _LEAST_GAUSSIANS = 2, 1000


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
    subset_frames: int = 200,
    checkpoints: PathLike | None = None,
    progress: bool = False,
) -> Trained:
    """Embedded Baum-Welch training, from states that all begin as the data's one Gaussian (HTK Book, chapter 8).

    Args:
        speech: The training speech. It needs no alignments.
        topology: How words map to HMM states.
        components: The number of Gaussians in each state at the end.
        iterations: Iterations after each doubling of the Gaussians. The single Gaussians get twice as many.
        variance_floor: The least variance, as a fraction of the data's.
        subset_frames: All iterations but the last two take turns on subsets of a large corpus. Each subset has at
            least this many frames for each final Gaussian, and for 1,000 Gaussians if there are fewer.
        checkpoints: A folder in which the model is saved after each iteration. The same call then resumes from there.
        progress: Show progress on standard error.
    """
    label = f"training on {'multi-condition' if len(set(speech.origins)) < len(speech.origins) else 'clean'} speech"
    require_range("subset_frames", subset_frames, 1)
    sizes, batches = list(_mixture_sizes(components, iterations)), transcript_batches(speech, topology)
    subsets = len(speech.rows) // (subset_frames * max(components * topology.num_states, _LEAST_GAUSSIANS))
    subsets = min(max(subsets, 1), len(batches))
    schedule = [(size, index % subsets, subsets) for index, size in enumerate(sizes[:-_WHOLE_ITERATIONS])]
    schedule += [(size, 0, 1) for size in sizes[-_WHOLE_ITERATIONS:]]
    shape, (mean, variance) = (topology.num_states, 1), _moments(sampled_rows(speech, 1))
    gaussians: Any = np.zeros(shape), np.tile(mean, (*shape, 1)), np.tile(variance, (*shape, 1))
    start = Trained(HMM(mixtures.DiagonalGMM(*gaussians), np.full(shape[0], _FIRST_SELF_LOOP)), topology)  # type: ignore[arg-type]
    return _baum_welch(start, speech, batches, schedule, variance_floor, label, checkpoints, progress)


def retrain(
    speech: Speech,
    model: Trained,
    *,
    iterations: int = 4,
    variance_floor: float = 0.25,
    checkpoints: PathLike | None = None,
    progress: bool = False,
) -> Trained:
    """More Baum-Welch iterations for a model of any mixtures, such as one whose Gaussians became q-Gaussians.

    Args:
        speech: The training speech, in the features that the model's HMM takes.
        model: The model to start from.
        iterations: The number of iterations.
        variance_floor: The least variance, as a fraction of the data's.
        checkpoints: A folder in which the model is saved after each iteration. The same call then resumes from there.
        progress: Show progress on standard error.
    """
    batches, label = transcript_batches(speech, model.topology), f"retraining as a {type(model.hmm.emissions).__name__}"
    return _baum_welch(model, speech, batches, [(0, 0, 1)] * iterations, variance_floor, label, checkpoints, progress)


def viterbi_gmm(
    speech: Speech,
    topology: Topology,
    *,
    components: int = 8,
    iterations: int = 4,
    variance_floor: float = 0.01,
    variance_prior: float = 0.0,
    start: HMM | None = None,
    checkpoints: PathLike | None = None,
    progress: bool = False,
) -> Trained:
    """Viterbi training: fit each state's mixture to the frames that the alignments give it.

    Args:
        speech: Training speech with its states, from `Alignments.label`.
        topology: The topology that those states belong to.
        components: The number of Gaussians in each state at the end.
        iterations: EM iterations after each doubling of the Gaussians.
        variance_floor: The least variance, as a fraction of the data's.
        variance_prior: How many frames' worth of evidence pulls each Gaussian's variances towards a share of its
            state's (Gauvain and Lee, 1994). States with few frames can then have as many Gaussians as the others.
        start: A model of the final size to continue from, for `iterations` more.
        checkpoints: A folder in which the model is saved after each iteration. The same call then resumes from there.
        progress: Show progress on standard error.
    """
    require_labelled(speech)
    require_range("variance_prior", variance_prior, 0)
    floor, count = floor_of(speech, variance_floor), topology.num_states
    sizes = [size for size in _mixture_sizes(components, iterations) if size > 1]
    sizes = sizes if start is None else [components] * iterations
    shards = _blocks(speech)
    sizes = sizes if start or len(shards) == 1 else [1, *sizes]  # The start sees only the first shard.

    def step(mixture: Any, size: int) -> Any:
        mixture = mixture.split(size)
        sums = sum_host_shares(lambda own: sum_of(map(partial(aligned.statistics, mixture), own)), mixture, shards)
        mixture = mixture.update(sums.moments, floor)
        return _smoothed(mixture, sums.moments.mass, variance_prior, floor) if variance_prior and size > 1 else mixture

    first = aligned.start(shards[0], count, floor) if start is None else start.emissions
    saving: dict[str, Any] = {"inputs": lambda: (identity(speech), floor, variance_prior), "checkpoints": checkpoints}
    mixture = resumed(step, first, sizes, label=f"training {count} states", progress=progress, **saving)
    return Trained(HMM(mixture, aligned.self_loops(speech.split(speech.states), count)), topology)


def floor_of(speech: Speech, fraction: float, hop: int = 8) -> jax.Array:
    require_range("variance_floor", fraction, 0)
    return as_float(np.maximum(fraction * _moments(sampled_rows(speech, hop))[1], _LEAST_VARIANCE))


@jax.jit
def _smoothed(gmm: mixtures.DiagonalGMM, counts: jax.Array, prior: float, floor: jax.Array) -> mixtures.DiagonalGMM:
    usual, counts = _COMPONENT_SHARE * gmm.merged().variances, counts[..., None]
    return dataclasses.replace(
        gmm, variances=jnp.maximum((counts * gmm.variances + prior * usual) / (counts + prior), floor)
    )


def _moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In NumPy, because JAX would compile for each number of rows."""
    mean = rows.mean(0, dtype=float)
    return mean, np.maximum(np.square(rows - mean.astype(rows.dtype)).mean(0, dtype=float), _LEAST_VARIANCE)


def transcript_batches(speech: Speech, topology: Topology) -> Sequence[Any]:
    def batches() -> Iterator[Any]:
        first = 0
        for shard in speech.shards():
            yield from packed_batches(shard.frames(), shard.graphs(topology), first)
            first += len(shard.lengths)

    return (spooled if on_disk(speech.rows) else list)(batches())


def _blocks(speech: Speech) -> Sequence[aligned.Blocks]:
    """Much speech is cut into shards, because an E-step makes copies of the one that it works on."""
    if on_disk(speech.rows):
        return spooled(_padded(aligned.by_state(shard.rows, shard.states)) for shard in speech.shards())
    if len(speech.rows) <= _MOST_WHOLE_FRAMES:
        return [aligned.by_state(speech.rows, speech.states)]
    count = len(speech.rows) // _SHARD_FRAMES
    # A state's frames stay together, which saves padding. The first shard must hold more than silence.
    parts = np.array_split(np.lexsort([speech.states, speech.states % count]), count)
    shards = [aligned.by_state(speech.rows[part], speech.states[part]) for part in parts]
    size = max(len(shard.states) for shard in shards)
    return [jax.device_put(_padded(shards.pop(0), size)) for _ in parts]


def _padded(blocks: aligned.Blocks, multiple: int = _BLOCK_MULTIPLE) -> aligned.Blocks:
    """Empty blocks give most shards one shape."""
    spare = -len(blocks.states) % multiple
    return jax.tree.map(lambda leaf: np.pad(leaf, [(0, spare)] + [(0, 0)] * (leaf.ndim - 1)), blocks)


def _baum_welch(
    model: Trained,
    speech: Speech,
    batches: Sequence[Any],
    schedule: Sequence[tuple[int, int, int]],
    variance_floor: float,
    label: str,
    checkpoints: PathLike | None,
    progress: bool,
) -> Trained:
    """An iteration's entry has its number of Gaussians (or zero for no change), its first batch and its stride."""
    floor = floor_of(speech, variance_floor, 1)

    @functools.cache
    def prepare(size: int) -> None:
        """The programs of each size compile while the sizes before it train."""
        grown = jax.eval_shape(partial(baum_welch.split, components=size), model.hmm) if size else model.hmm
        baum_welch.prepare(grown, batches[:: schedule[0][2]])

    def step(hmm: HMM, entry: tuple[int, int, int]) -> HMM:
        size, first, stride = entry
        for later in sorted({own for own, _, _ in schedule if own >= size})[:2]:
            prepare(later)
        return baum_welch.step(baum_welch.split(hmm, size) if size else hmm, batches[first::stride], floor)[0]

    saving: dict[str, Any] = {"inputs": lambda: (identity(speech), model.topology, floor), "checkpoints": checkpoints}
    return model._replace(hmm=resumed(step, model.hmm, schedule, label=label, progress=progress, **saving))


def _mixture_sizes(components: int, iterations: int) -> Iterator[int]:
    require_range("components and iterations", (components, iterations), 1)
    size = 1
    yield from [size] * 2 * iterations
    while size < components:
        size = min(2 * size, components)
        yield from [size] * iterations
