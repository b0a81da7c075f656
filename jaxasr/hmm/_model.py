"""Acoustic models, ways to combine them, and the HMM that adds transition probabilities to one."""

from typing import Annotated, Protocol

import equinox as eqx
from jaxtyping import Array, Float

from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._module import Module
from jaxasr.core._numerics import as_float
from jaxasr.core._ranges import FRACTION
from jaxasr.core._transform import Transform
from jaxasr.hmm._graphs.graph import Graph
from jaxasr.hmm._search.inference import Path, forward, viterbi


class AcousticModel(Protocol):
    """The interface of an acoustic model: any pytree that maps frames to a table of state log-likelihoods.

    A `Mixture` with a leading axis of states is one.
    """

    def __call__(self, frames: Frames) -> Float[Array, "time states"]:
        """Score every frame of an utterance in every HMM state.

        Args:
            frames: One utterance's features.

        Returns:
            The log-likelihoods, of shape (time, states). The rows for padding are ignored.
        """


class Preceded(Module):
    """An acoustic model applied after a feature transform, such as a speaker's fMLLR.

    Attributes:
        transform: The transform that is applied to the features first.
        model: The acoustic model that scores the transformed features.
    """

    transform: Transform
    model: AcousticModel

    def __call__(self, frames: Frames) -> Float[Array, "time states"]:
        """Transform an utterance's features and score them. No log Jacobian is added.

        Args:
            frames: One utterance's features, before the transform.

        Returns:
            The log-likelihoods, of shape (time, states).
        """
        return self.model(self.transform(frames))


class Product(Module):
    """A log-linear combination of acoustic models that share one set of states.

    Attributes:
        models: One or more acoustic models, which all take the same features.
        weights: The weight of each model's log-likelihoods, of shape (models,).
    """

    models: tuple[AcousticModel, ...] = eqx.field(converter=tuple)
    weights: Float[Array, " models"] = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        if not self.models or self.weights.shape != (len(self.models),):
            raise InputError(f"give one weight for each of the {len(self.models)} models, and at least one model")

    def __call__(self, frames: Frames) -> Float[Array, "time states"]:
        """Score an utterance with every model, and combine the scores.

        Args:
            frames: One utterance's features.

        Returns:
            The weighted sum of the models' log-likelihoods, of shape (time, states).
        """
        first, *others = (weight * model(frames) for weight, model in zip(self.weights, self.models, strict=True))
        return sum(others, first)


class HMM(Module):
    """A hidden Markov model, as an acoustic model and each state's self-loop probability.

    The rest of the topology comes from the `Graph` that an utterance is scored against.

    Attributes:
        emissions: The acoustic model, such as a `DiagonalGMM` with a leading axis of states, or a hybrid DNN.
        self_loops: The probability of staying in each state for another frame, of shape (states,).

    Example:
        Three silence states with mean 0, and one state for each word:

        >>> topology = hmm.WholeWords(["low", "high"], states_per_word=1)
        >>> means = jnp.array([0.0, 0.0, 0.0, -5.0, 5.0]).reshape(5, 1, 1)
        >>> model = hmm.HMM(mixtures.DiagonalGMM(jnp.zeros((5, 1)), means, jnp.ones((5, 1, 1))), jnp.full(5, 0.6))
        >>> path = model.best_path(jaxasr.Frames(jnp.array([[5.0], [4.0], [-5.0]])), topology.loop())
        >>> [span.word for span in hmm.word_spans(path, topology.vocabulary)]
        ['high', 'low']
    """

    emissions: AcousticModel
    self_loops: Annotated[Float[Array, " states"], FRACTION] = eqx.field(converter=as_float)

    def log_likelihood(self, frames: Frames, graph: Graph) -> Float[Array, ""]:
        """Compute log p(frames, graph) by the forward algorithm, summed over all paths through the graph.

        Args:
            frames: One utterance's features.
            graph: The graph of a transcript or of a grammar. This method adds the self-loop probabilities to it.

        Returns:
            The log-likelihood, which is −∞ if no path fits.
        """
        return forward(graph.with_self_loops(self.self_loops), self.emissions(frames), frames.length)

    def best_path(self, frames: Frames, graph: Graph) -> Path:
        """Find the best path by the Viterbi algorithm.

        Args:
            frames: One utterance's features.
            graph: A grammar's graph for decoding, or a transcript's for forced alignment. This method adds the
                self-loop probabilities to it.
        """
        return viterbi(graph.with_self_loops(self.self_loops), self.emissions(frames), frames.length)
