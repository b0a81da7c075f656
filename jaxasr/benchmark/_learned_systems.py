"""Three enhancers whose parameters are trained on the recognition loss. Each is a worked example of `learn`."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxasr.benchmark._gmm_chain import remember
from jaxasr.benchmark._learning import learn
from jaxasr.benchmark._nmf_systems import enhancer
from jaxasr.benchmark._stereo_systems import JOINT_GMM
from jaxasr.benchmark._system import Stage, System
from jaxasr.benchmark._tracking_systems import published_filter
from jaxasr.benchmark._workbench import Workbench
from jaxasr.core._transform import Transform
from jaxasr.enhance import nmf, particles
from jaxasr.enhance.nmf import NMF
from jaxasr.enhance.particles import Motion, ParticleFilter
from jaxasr.enhance.stereo import PiecewiseLinear

Leaves = dict[str, Array]

_PARTICLES = 25
_SLOPE_PACE = 0.2  # Against the biases': slopes are many, and would learn the training noise.
_FILTER_SHARE = 0.15  # Of the preset's audio: the filter has few parameters, and is slow.


def learned_nmf(bench: Workbench, updates: int, rate: float, **criterion: float) -> NMF:
    """A few unrolled updates. Logarithms are learned, which keeps every value positive."""
    start = enhancer(bench, "all", solver=nmf.fast, iterations=updates)
    own = {name: getattr(start, name) for name in ("bases", "noise_sparsity", "pull")}
    own["sparsity"] = jnp.full(start.bases.shape[1], start.sparsity)
    logs = {name: jnp.log(value + 1e-6) for name, value in own.items()}
    return _learned(bench, "learned NMF", eqx.Partial(_nmf_from, start), logs, rate, **criterion)


def _nmf_from(start: NMF, logs: Leaves) -> NMF:
    return dataclasses.replace(start, **jax.tree.map(jnp.exp, logs))


def learned_filter(bench: Workbench, rate: float) -> ParticleFilter:
    """Polyak's dynamics, with a variance and a scatter for each band. Blended resampling lets the gradient through."""
    pieces = {"dynamics": particles.polyak, "resampler": particles.blended, "move": particles.no_move}
    start = published_filter(bench, 0.001, particles=_PARTICLES, **pieces)
    bands = jnp.ones(start.speech.means.shape[1])
    logs = {"variance": 0.001 * bands, "scatter": 0.3 * bands, "floor": 0.1 * bands, "pulls": jnp.array([1 / 7, 2 / 7])}
    seconds = _FILTER_SHARE * bench.preset.learning_seconds
    return _learned(
        bench, "learned filter", eqx.Partial(_filter_from, start), jax.tree.map(jnp.log, logs), rate, seconds
    )


def _filter_from(start: ParticleFilter, logs: Leaves) -> ParticleFilter:
    own = jax.tree.map(jnp.exp, logs)
    to_cloud, to_average = own["pulls"] / (1 + own["pulls"].sum())  # α and αβ, whose sum must stay under one.
    motion = Motion(own["variance"], to_cloud, to_average / to_cloud)
    return dataclasses.replace(start, motion=motion, scatter=own["scatter"], variance_floor=own["floor"])


def learned_mapping(bench: Workbench, rate: float) -> PiecewiseLinear:
    """Changes to the joint GMM's regressions, in each region's own units. The regions stay as they are."""
    start = JOINT_GMM.build(bench)
    changes = {"slopes": jnp.zeros_like(start.slopes), "biases": jnp.zeros_like(start.biases)}
    return _learned(bench, "learned joint GMM", eqx.Partial(_mapping_from, start), changes, rate)


def _mapping_from(start: PiecewiseLinear, changes: Leaves) -> PiecewiseLinear:
    units, means = start.regions.deviations(), start.regions.means
    slopes = _SLOPE_PACE * changes["slopes"] * units[:, :, None] / units[:, None]
    biases = changes["biases"] * units - (slopes * means[:, None]).sum(2)
    return dataclasses.replace(start, slopes=start.slopes + slopes, biases=start.biases + biases)


def _learned(
    bench: Workbench,
    name: str,
    build: Callable[[Leaves], Any],
    start: Leaves,
    rate: float,
    seconds: float | None = None,
    **criterion: float,
) -> Any:
    def train() -> Transform:
        optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(rate))
        return build(learn(bench, build, start, optimizer, seconds=seconds, **criterion))

    sizes = bench.preset.copies, bench.preset.learning_seconds, bench.task.fingerprints["dev"]
    return remember(bench, name, train, build(start), rate, sizes, seconds, criterion)


ENTRIES = (
    System(
        "nmf-learned",
        "a few unrolled NMF updates, with bases and sparsity trained by boosted MMI",
        [Stage("mel", learned_nmf, {"updates": (8,), "rate": (0.015,), "scale": (0.4,), "penalty": (45.0,)})],
    ),
    System(
        "pf-learned",
        "pf-polyak with blended resampling, and with its dynamics trained by boosted MMI",
        [Stage("log-mel", learned_filter, {"rate": (0.08,)})],
    ),
    System(
        "jgmm-mmi",
        "jgmm with its regressions trained by boosted MMI",
        [Stage("normalized", learned_mapping, {"rate": (0.003,)})],
    ),
)
