"""The kernels of speed.py that time the speech enhancers."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from sklearn.decomposition import non_negative_factorization
from timing import Race, speech_task, timed

from jaxasr import Frames, Transform, chain, data, features, mixtures, waveform
from jaxasr.enhance import nmf, particles, stereo

KEY = jax.random.key(0)


def particle_filter(prune: int | None = 8) -> Race:
    """Time the particle filter with Polyak averaging against the duration of the audio."""
    task, front_end = speech_task(), features.log_mel(8000, low=64, power=True)
    clean = data.map_frames(front_end, [utterance.audio for utterance in task.utterances("train")[::4]])
    speech = mixtures.from_kmeans(jax.random.key(0), np.concatenate([frames.unpadded() for frames in clean]), 512)
    assert isinstance(speech, mixtures.DiagonalGMM)
    noisy = task.utterances("test", task.conditions("test", ["N"])[2])
    utterances = [utterance for utterance in noisy if 2 < utterance.seconds <= 3][: 32 if prune else 8]
    enhancer = chain(front_end, particles.ParticleFilter(speech, dynamics=particles.polyak, prune=prune))
    audio, keys = [utterance.audio for utterance in utterances], jax.random.split(jax.random.key(0), len(utterances))
    ours = timed(lambda: data.map_frames(enhancer, audio, keys), 2)
    seconds = sum(utterance.seconds for utterance in utterances)
    _require_closer(front_end, utterances, ours.result)
    return Race("real time", f"{seconds:.0f} s of audio, 50 particles, 512 Gaussians, prune={prune}", ours, seconds)


def joint_gmm(eigen: bool = False) -> Race:
    """Time the joint-GMM mapping, or its Eigen form, against the duration of the audio."""
    task, front_end = speech_task(), chain(features.mfcc(8000, low=64, power=True), features.Normalize())

    def paired(utterances: Sequence[data.Utterance]) -> stereo.Pairs:
        clean = [waveform(utterance.clean, task.rate) for utterance in utterances]
        noisy = [utterance.audio for utterance in utterances]
        return stereo.pairs(data.map_frames(front_end, clean), data.map_frames(front_end, noisy))

    train = list(task.stereo())
    joint = stereo.joint_gmm(KEY, paired(train), 256, iterations=3)[0]
    mapping: Any = stereo.conditional(joint)
    if eigen:
        conditions = task.conditions("train")[1:]
        environments = (
            [utterance for utterance in train if utterance.condition == condition] for condition in conditions
        )
        means = np.stack([stereo.environment_means(joint, paired(environment)) for environment in environments])
        mapping = stereo.EigenJointGMM(mapping, stereo.eigen_space(means, 3))
    utterances = task.utterances("test", task.conditions("test", ["A"])[8])
    audio = [utterance.audio for utterance in utterances]
    seconds = sum(utterance.seconds for utterance in utterances)
    ours = timed(lambda: data.map_frames(chain(front_end, mapping), audio), 3)
    _require_closer(front_end, utterances, ours.result)
    return Race("real time", f"{seconds:.0f} s of audio, 256 full-covariance components", ours, seconds)


def nmf_update() -> Race:
    """Time NMF's multiplicative update against the two matrix products that it cannot do without."""
    windows, count, rows, iterations = 300, 16_000, 456, 10
    random = np.random.default_rng(0)
    y, bases = (jnp.asarray(random.gamma(1, size=(size, rows)), jnp.float32) for size in (windows, count))
    problem = nmf.Problem(y, bases, jnp.ones((2, rows)), pull=1)

    @jax.jit
    def bare(activations: jax.Array, bases: jax.Array) -> jax.Array:
        def products(current: jax.Array, _: None) -> tuple[jax.Array, None]:
            return jnp.matmul(jnp.matmul(current, bases, precision="highest"), bases.T, precision="highest"), None

        return jax.lax.scan(products, activations, length=iterations)[0]

    # At this scale the bare products neither grow nor shrink.
    steady, ones = bases / np.linalg.norm(bases, 2), jnp.ones((windows, count))
    ours, theirs = (
        timed(lambda: eqx.filter_jit(nmf.plain)(problem, iterations), 5),
        timed(lambda: bare(ones, steady), 5),
    )
    np.testing.assert_array_less(np.diff(ours.result[1]), 0)
    work = f"{iterations} updates, {windows} windows, {rows} × {count}"
    return Race("two bare matrix products", work, ours, theirs.seconds, 4 * iterations * windows * rows * count)


def nmf_solver() -> Race:
    """Time how long `nmf.fast` takes to reach the objective that scikit-learn reaches in 200 updates."""
    task, mel, count, sparsity = speech_task(), features.log_mel(8000, low=64, power=True)[:3], 1000, 0.65
    clean = data.map_frames(mel, [utterance.audio for utterance in task.utterances("train")[::16]])
    noisy = data.map_frames(
        mel, [utterance.audio for utterance in task.utterances("test", task.conditions("test", ["B"])[2])[:4]]
    )
    windows = nmf.Windows.equalizing(clean)
    train, y = (
        np.concatenate([stacked.unpadded() for stacked in data.map_frames(windows, frames)])
        for frames in (clean, noisy)
    )
    bases = np.vstack(
        [nmf.learn_bases(KEY, train, count, steps=10)[0], np.full((1, windows.rows), windows.rows**-0.5, "f")]
    )
    # An extra dimension that is 0 in the data and λ in every basis acts as the L1 penalty.
    # scikit-learn's built-in penalty is not used, because it grows with utterance update.
    wide_y, wide_bases = np.pad(y, [(0, 0), (0, 1)]), np.pad(bases, [(0, 0), (0, 1)], constant_values=sparsity)
    settings = {"solver": "mu", "beta_loss": "kullback-leibler", "tol": 0, "max_iter": 200, "update_H": False}
    theirs = timed(lambda: non_negative_factorization(wide_y, H=wide_bases, **settings)[0], 2)

    def objective(activations: Any) -> float:
        return float(scipy.special.kl_div(wide_y, np.float64(activations) @ wide_bases).sum())

    problem, fast, goal = nmf.Problem(y, bases, sparsity=sparsity), eqx.filter_jit(nmf.fast), objective(theirs.result)
    updates = int(np.flatnonzero(fast(problem, 200)[1] < goal * (1 - 1e-5))[0])
    ours = timed(lambda: fast(problem, updates), 3)
    np.testing.assert_array_less(objective(ours.result[0].activations[0]), goal)
    return Race("scikit-learn", f"{len(y)} windows, {count} bases; {updates} updates against 200", ours, theirs.seconds)


def _require_closer(front_end: Transform, utterances: Sequence[data.Utterance], enhanced: Sequence[Frames]) -> None:
    """Check that enhancement reduces the squared error between the noisy features and the clean ones."""
    targets = data.map_frames(front_end, [waveform(utterance.clean, utterance.rate) for utterance in utterances])
    before, after = (
        sum(((one.unpadded() - target.unpadded()) ** 2).sum() for one, target in zip(frames, targets, strict=True))
        for frames in (data.map_frames(front_end, [utterance.audio for utterance in utterances]), enhanced)
    )
    np.testing.assert_array_less(after, before)
