"""Hybrid DNN-HMMs: cross-entropy training, and low-rank factorisation (Tachioka et al., 2016)."""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxasr import nnet
from jaxasr.core._batches.steps import Steps, gathered, index_batches
from jaxasr.core._errors import InputError
from jaxasr.core._sampling import seeded
from jaxasr.hmm import HMM
from jaxasr.recipes._descent import descend
from jaxasr.recipes._disk_buffer import on_disk, read
from jaxasr.recipes._gmm import Trained
from jaxasr.recipes._speech import Speech, identities, require_labelled

_GROWTH_ROUNDS = 2
_DEVELOPMENT_FRAMES, _DEVELOPMENT_BATCH = 60_000, 2048


def dnn(
    train: Speech,
    dev: Speech,
    model: Trained,
    *,
    hidden_layers: int = 3,
    hidden_units: int = 256,
    outputs: int = 1600,
    activation: str = "gelu",
    dropout: float = 0.1,
    share: float = 1.0,
    learning_rate: float = 0.002,
    rounds: int = 14,
    round_frames: int = 400_000,
    seed: int = 0,
    **training: Any,
) -> Trained:
    """A network that grows one hidden layer at a time, and is trained by cross-entropy (Tachioka et al., 2016, eq. 9).

    Args:
        train: The training speech, `labelled` by `model`.
        dev: The development speech, likewise. Training keeps the parameters with the least loss on it.
        model: The GMM-HMM whose states, transitions and features the network takes over.
        hidden_layers: The final number of hidden layers.
        hidden_units: The width of each.
        outputs: The number of output units, which are pooled into the states. There is at least one for each state.
        activation: A name in `nnet.ACTIVATIONS`.
        dropout: The probability of dropping a hidden unit.
        share: Below one, the hidden layers narrow until the network has this share of its parameters.
        learning_rate: The rate at the start. It falls to a tenth once all layers are there.
        rounds: The greatest number of rounds with all layers.
        round_frames: The number of frames in a round.
        seed: The seed of the weights and of the order of the frames.
        **training: The other settings of `cross_entropy`.
    """
    keys, training = (
        jax.random.split(jax.random.key(seed), hidden_layers),
        {**training, "round_frames": round_frames, "seed": seed},
    )

    def first_layer(inputs: int, states: int) -> nnet.MLP:
        widths, units = np.arange(1, hidden_units + 1), max(outputs, states)
        counts = widths * (inputs + (hidden_layers - 1) * widths + units)
        width = int(widths[counts <= max(counts[-1] * share, counts[0])][-1])
        return nnet.MLP(inputs, [width], states, key=keys[0], outputs=units, activation=activation, dropout=dropout)

    model = hybrid(train, model, first_layer, frames=round_frames)
    for depth, key in enumerate(keys[1:], 1):
        growing: dict[str, Any] = {"rounds": min(_GROWTH_ROUNDS, rounds), "label": f"training {depth} hidden layer(s)"}
        model = cross_entropy(train, dev, model, learning_rate=learning_rate, decay=1, **growing, **training)
        model = with_emissions(
            model, eqx.tree_at(lambda old: old.network, hybrid_of(model), hybrid_of(model).network.grown(key))
        )
    return cross_entropy(train, dev, model, learning_rate=learning_rate, rounds=rounds, **training)


def hybrid(
    train: Speech, model: Trained, build: Callable[[int, int], Any], *, context: int = 4, frames: int = 400_000
) -> Trained:
    """Put an untrained network of your own in place of a model's GMMs, ready for `cross_entropy`.

    Args:
        train: The training speech, `labelled` by `model`. It gives the state priors and the input's standardisation.
        model: The GMM-HMM whose states, transitions and features the network takes over.
        build: A function from the numbers of inputs and of states to any network that `nnet.Hybrid` takes.
        context: The number of frames on each side that the network is given.
        frames: About how many frames those statistics are taken from.
    """
    require_labelled(train)
    sample, states = train.thinned(frames), model.topology.num_states
    network = build((2 * context + 1) * sample.rows.shape[1], states)
    return with_emissions(model, nnet.Hybrid(network, sample.rows, sample.states, states, context))


def cross_entropy(
    train: Speech,
    dev: Speech,
    model: Trained,
    *,
    learning_rate: float = 0.002,
    decay: float = 10,
    rounds: int = 14,
    round_frames: int = 400_000,
    batch_frames: int = 512,
    seed: int = 0,
    label: str = "training by cross-entropy",
    **descent: Any,
) -> Trained:
    """Train a network to classify frames. The learning rate falls over three quarters of the rounds, as in the paper.

    Args:
        train: The training speech, `labelled`.
        dev: The development speech, likewise. Training keeps the parameters with the least loss on it.
        model: A model with a network, from `hybrid` or `dnn`.
        learning_rate: The rate at the start, for a batch's mean loss.
        decay: The factor by which the rate falls.
        rounds: The greatest number of rounds. The development loss is measured after each.
        round_frames: The number of frames in a round.
        batch_frames: The number of frames in a batch.
        seed: The seed of the dropout and, with `label`, of the order of the frames.
        label: What progress messages call this step.
        **descent: `optimizer`, a name in `nnet.OPTIMIZERS`; `patience`, the rounds without a better development loss
            after which training stops, or None to keep the parameters of the last round; `checkpoints`, a folder from
            which an interrupted call resumes; and `progress`.
    """
    require_labelled(train, dev)
    network, dev = hybrid_of(model), dev.thinned(_DEVELOPMENT_FRAMES)
    held_out = index_batches(np.arange(len(dev.rows)), _DEVELOPMENT_BATCH)
    development = [_spliced(read, network.context, _columns(dev), centres) for centres in held_out]
    order, count = seeded(seed, label).permutation(len(train.rows)), min(round_frames, len(train.rows))
    splice, batch_bytes = _splicer(train, network.context), batch_frames * development[0][0][0].nbytes

    def batches(index: int) -> Iterator[Steps]:
        chosen = order.take(np.arange(index * count, (index + 1) * count), mode="wrap")
        return gathered(splice, index_batches(chosen, batch_frames), batch_bytes)

    schedule = learning_rate, learning_rate / decay, 3 * rounds * count // batch_frames // 4
    descent |= {"label": label, "rounds": rounds, "seed": seed}
    return with_emissions(
        model, descend(network, nnet.frame_loss, batches, development, schedule, identities(train, dev), **descent)
    )


def low_rank(
    train: Speech,
    dev: Speech,
    model: Trained,
    *,
    first_layer: int = -1,
    share: float = 0.53,
    ranks: Sequence[int] | None = None,
    rounds: int = 4,
    learning_rate: float = 0.0004,
    decay: float = 4,
    **training: Any,
) -> Trained:
    """Factorise layers by SVD, and fine-tune by cross-entropy (Tachioka et al., 2016, eq. 4–8). By default, SVD3.

    Args:
        train: The training speech, `labelled`.
        dev: The development speech, likewise.
        model: A model with a trained `nnet.MLP`.
        first_layer: The index of the first layer to factorise. All later ones are factorised too.
        share: The share of the network's parameters to keep.
        ranks: The rank of each of those layers, in place of `share`.
        rounds: The greatest number of rounds of fine-tuning. Zero leaves it out.
        learning_rate: The rate at the start of fine-tuning.
        decay: The factor by which that rate falls.
        **training: The other settings of `cross_entropy`.
    """
    full = hybrid_of(model)
    layers, budget = range(len(full.network.layers))[first_layer:], int(share * nnet.count_parameters(full.network))
    if ranks is not None and len(ranks) != len(layers):
        raise InputError(f"{len(layers)} layer(s) are factorised, so give as many ranks, not {len(ranks)}")
    chosen = nnet.ranks_for_budget(full, layers, budget) if ranks is None else dict(zip(layers, ranks, strict=True))
    model = with_emissions(model, nnet.factorize(full, chosen))
    training |= {"learning_rate": learning_rate, "decay": decay, "rounds": rounds}
    return cross_entropy(train, dev, model, **training) if rounds else model


def with_emissions(model: Trained, emissions: Any) -> Trained:
    return model._replace(hmm=HMM(emissions, model.hmm.self_loops))


def hybrid_of(model: Trained) -> nnet.Hybrid:
    if not isinstance(model.hmm.emissions, nnet.Hybrid):
        raise InputError("this recipe trains a network; make the model with recipes.dnn or recipes.hybrid")
    return model.hmm.emissions


def _splicer(speech: Speech, context: int) -> Callable[[np.ndarray], Any]:
    """Features that fit in memory go to the device once, and are spliced there."""
    if on_disk(speech.rows):
        return functools.partial(_spliced, read, context, _columns(speech))
    return functools.partial(_spliced_on_device, operator.getitem, context, jax.device_put(_columns(speech)))


def _columns(speech: Speech) -> tuple[np.ndarray, ...]:
    ends = np.cumsum(speech.lengths)
    return speech.rows, speech.states, ends - speech.lengths, ends


def _spliced(take: Callable[..., Any], context: int, columns: tuple[Any, ...], centres: Any) -> tuple[Any, Any]:
    """These frames with their neighbours, as `Splice` would give them, and their states. A centre of −1 is padding."""
    (rows, states, starts, ends), real, centres = columns, centres >= 0, centres.clip(0)
    owners = ends.searchsorted(centres, side="right")[..., None]
    places = (centres[..., None] + np.arange(-context, context + 1)).clip(starts[owners], ends[owners] - 1)
    return take(rows, places).reshape(*centres.shape, -1), real * (states[centres] + 1) - 1


_spliced_on_device = jax.jit(_spliced, static_argnums=(0, 1))
