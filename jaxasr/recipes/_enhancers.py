"""What the enhancers learn: a GMM of clean speech, NMF bases, and mappings from noisy to clean features."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._batches.batching import map_frames
from jaxasr.core._checks import require_finite
from jaxasr.core._devices.compiling import Compiled
from jaxasr.core._devices.sharding import mesh_for
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Chain, Transform, chain
from jaxasr.enhance import nmf, stereo
from jaxasr.features import Cepstra, Deltas, Log, Normalize
from jaxasr.io import Progress
from jaxasr.io.files import PathLike
from jaxasr.mixtures import BlockGMM, DiagonalGMM, em, from_kmeans, variance_floor
from jaxasr.recipes._checkpoints import resumed
from jaxasr.recipes._speech import joined

_TRAINING_HOP = 3  # Neighbouring windows are nearly the same.
_WITHOUT_C0 = tuple(column for column in range(39) if column % 13 != 12)
_ROWS_PER_CENTRE = 200  # Enough for k-means, which only starts EM.


def speech_model(
    clean: Sequence[Frames],
    *,
    components: int = 256,
    iterations: int = 20,
    seed: int = 0,
    checkpoints: PathLike | None = None,
    progress: bool = False,
) -> DiagonalGMM:
    """A GMM of clean speech by k-means and EM, for `enhance.VTS` and the noise trackers.

    Args:
        clean: Each clean utterance's frames, of shape (time, dim), usually log-mel.
        components: The number of Gaussians.
        iterations: The number of EM iterations.
        seed: The seed of k-means.
        checkpoints: A folder in which the model is saved after each iteration. The same call then resumes from there.
        progress: Show progress on standard error.

    Example:
        >>> rows = np.random.default_rng(0).normal([[-5.0]] * 200 + [[5.0]] * 200, 0.1)
        >>> model = recipes.speech_model([jaxasr.Frames(rows)], components=2, iterations=2)
        >>> sorted(model.means[:, 0].round().tolist())
        [-5.0, 5.0]
    """
    require_finite("the data", features := joined(clean))
    start, floor = _clustered.prepare(seed, rows := jax.device_put(features), components)
    _em_step.prepare(start, rows, floor)
    start, floor = _clustered(seed, rows, components)
    label, saving = f"fitting {components} Gaussians to clean speech", dict[str, Any](checkpoints=checkpoints)
    saving |= {"inputs": lambda: features, "label": label, "progress": progress}
    step = _em_step if mesh_for(rows) is None else em.step
    return resumed(lambda mixture, _: step(mixture, rows, floor)[0], start, range(iterations), **saving)


@functools.partial(Compiled, static=(2,), training=True, plain_loops=True)
def _clustered(seed: int, rows: Array, components: int) -> tuple[Any, Array]:
    floor = variance_floor(rows, 0.001)
    return from_kmeans(jax.random.key(seed), rows, components, floor=floor), floor


_em_step = Compiled(em.step, training=True, plain_loops=True)


def nmf_classifier(clean: Sequence[Frames], *, classes: int = 4, seed: int = 0) -> Chain:
    """The NMF paper's classes of speech: the components of a GMM on 12 cepstra with their deltas and accelerations.

    Args:
        clean: Each clean utterance's mel power, of shape (time, bands).
        classes: The number of classes.
        seed: The seed of k-means.

    Returns:
        A transform from mel power to each frame's class posteriors, of shape (time, classes).
    """
    features = chain(Log(1.0), Cepstra(clean[0].values.shape[1]), Normalize(), Deltas())
    floor = variance_floor(rows := joined(map_frames(features, clean))[::_TRAINING_HOP, _WITHOUT_C0], 0.01)
    mixture, _ = em.fit(from_kmeans(jax.random.key(seed), rows, classes, floor=floor), rows, 20, floor)
    return chain(features, nmf.ClassPosteriors(mixture, _WITHOUT_C0))


def nmf_bases(
    mel: Sequence[Frames],
    windows: nmf.Windows,
    *,
    count: int = 128,
    classifier: Transform | None = None,
    splits: int = 1,
    steps: int = 60,
    full_updates: int | None = None,
    hop: int = _TRAINING_HOP,
    seed: int = 0,
    progress: bool = False,
) -> Float[Array, "classes count rows"]:
    """Learn dictionaries of bases for `enhance.nmf.NMF` by sparse NMF (eq. 3 of the NMF paper).

    Args:
        mel: The mel power of each utterance of clean speech, or of each stretch of noise, of shape (time, bands).
        windows: How frames are stacked and scaled, usually `nmf.Windows.equalizing(mel)`.
        count: The number of bases in each dictionary.
        classifier: One from `nmf_classifier`, to learn a dictionary from the frames of each class.
        splits: Without a classifier, the number of random equal parts of the data that each give a dictionary.
        steps: The number of mini-batch updates for each dictionary.
        full_updates: If given, each dictionary is instead learned as in the paper, by so many updates of
            `nmf.factorize`.
        hop: Only the window around every so many frames is used.
        seed: The seed of the first bases, of the batches and of the parts.
        progress: Show progress on standard error.
    """
    key, rows = jax.random.key(seed), joined(map_frames(eqx.Partial(windows, hop=hop), mel))
    if classifier is None:
        members = np.eye(splits)[np.asarray(jax.random.permutation(key, len(rows))) % splits].T
    else:
        posteriors = joined(map_frames(classifier, mel), hop)
        members = np.eye(posteriors.shape[1])[posteriors.argmax(1)].T

    def learned(key: PRNGKeyArray, member: np.ndarray) -> Array:
        if full_updates is None:
            return nmf.learn_bases(key, rows, count, member, steps=steps)[0]
        return nmf.factorize(key, rows[member > 0], count, iterations=full_updates)[0]

    parts = list(zip(jax.random.split(key, len(members)), members, strict=True))
    with Progress(progress).over(parts, "learning NMF bases") as classes:
        return jnp.stack(list(itertools.starmap(learned, classes)))


def joint_gmm(
    environments: Sequence[stereo.Pairs], *, components: int = 256, iterations: int = 6, seed: int = 0
) -> BlockGMM:
    """A full-covariance GMM of clean and noisy frames side by side. `stereo.conditional` turns it into an enhancer.

    Args:
        environments: The stereo data of each noise environment, from `stereo.pairs`. They are pooled.
        components: The number of Gaussians.
        iterations: The number of EM iterations.
        seed: The seed of k-means.

    Example:
        >>> clean = np.random.default_rng(0).normal(size=(500, 2))
        >>> joint = recipes.joint_gmm([enhance.stereo.Pairs(clean, clean + 3)], components=1)
        >>> enhance.stereo.conditional(joint).biases.round().tolist()
        [[-3.0, -3.0]]
    """
    return stereo.joint_gmm(jax.random.key(seed), _pooled(environments), components, iterations=iterations)[0]


def splice(
    environments: Sequence[stereo.Pairs], *, components: int = 256, iterations: int = 6, seed: int = 0
) -> stereo.PiecewiseLinear:
    """SPLICE (Droppo, Deng and Acero, 2001): a GMM of the noisy frames, and an affine correction for each Gaussian.

    Args:
        environments: The stereo data of each noise environment, from `stereo.pairs`. They are pooled.
        components: The number of Gaussians.
        iterations: The number of EM iterations.
        seed: The seed of k-means.
    """
    floor = variance_floor(noisy := (pooled := _pooled(environments)).noisy, 0.01)
    some = noisy[:: max(len(noisy) // (_ROWS_PER_CENTRE * max(components, 1)), 1)]
    start: Any = from_kmeans(jax.random.key(seed), some, components, floor=floor)
    return stereo.splice(em.fit(start, noisy, iterations, floor)[0], pooled)


def _pooled(environments: Sequence[stereo.Pairs]) -> stereo.Pairs:
    if not isinstance(environments, Sequence) or not environments:
        raise InputError("give a list with the Pairs of each noise environment; see jaxasr.enhance.stereo.pairs")
    return jax.tree.map(lambda *rows: jnp.concatenate(rows), *environments)
