"""A hidden Markov model: an acoustic model, and how long each state lasts."""

from typing import Protocol

import equinox as eqx
from jaxtyping import Array, Float

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import as_float
from jaxasr.core._transform import Transform
from jaxasr.hmm._graph import Graph
from jaxasr.hmm._inference import Path, forward, viterbi


class AcousticModel(Protocol):
    """Any pytree that turns frames into a table of log-likelihoods."""

    def __call__(self, frames: Frames) -> Float[Array, "time states"]: ...


class Preceded(eqx.Module):
    """An acoustic model that hears its frames through a transform of its own, such as a speaker's."""

    transform: Transform
    model: AcousticModel

    def __call__(self, frames: Frames) -> Float[Array, "time states"]:
        return self.model(self.transform(frames))


class Product(eqx.Module):
    """Acoustic models with the same states, as one: the weighted sum of their tables."""

    models: tuple[AcousticModel, ...] = eqx.field(converter=tuple)
    weights: Float[Array, " models"] = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        if not self.models or self.weights.shape != (len(self.models),):
            raise InputError(f"give one weight for each of the {len(self.models)} models, and at least one model")

    def __call__(self, frames: Frames) -> Float[Array, "time states"]:
        first, *others = (weight * model(frames) for weight, model in zip(self.weights, self.models, strict=True))
        return sum(others, first)


class HMM(eqx.Module):
    """An acoustic model with each state's self-loop probability. The graph supplies the rest of the topology."""

    emissions: AcousticModel
    self_loops: Float[Array, " states"] = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        require_range("self_loops", self.self_loops, 0, 1)

    def log_likelihood(self, frames: Frames, graph: Graph) -> Float[Array, ""]:
        """log p(frames, graph), summed over all paths."""
        return forward(graph.with_self_loops(self.self_loops), self.emissions(frames), frames.length)

    def best_path(self, frames: Frames, graph: Graph) -> Path:
        """Decoding with a grammar's graph, and forced alignment with a transcript's."""
        return viterbi(graph.with_self_loops(self.self_loops), self.emissions(frames), frames.length)


class Decoder(eqx.Module):
    """`best_path` as a pytree, for `map_frames`."""

    hmm: HMM
    graph: Graph

    def __call__(self, frames: Frames) -> Path:
        return self.hmm.best_path(frames, self.graph)
