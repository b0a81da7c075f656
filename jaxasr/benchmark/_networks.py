"""Recipes for networks: cross-entropy training, factorisation with fine-tuning, and boosted MMI, in any order."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxasr import nnet
from jaxasr.benchmark._acoustic import Trained
from jaxasr.benchmark._gmm_chain import Step, baseline, remember, sat, training_speech
from jaxasr.benchmark._sequence_training import criterion, descend, descend_sequences
from jaxasr.benchmark._speech import Speech, clean_bench
from jaxasr.benchmark._workbench import Workbench
from jaxasr.core._sampling import seeded
from jaxasr.hmm import HMM

FACTORISATIONS = {"svd1": (0, 0.516), "svd2": (1, 0.533), "svd3": (-1, 0.53), "svd3-wide": (-1, 0.67)}
"""The first layer that is factorised, and the share of the parameters that is kept."""
MMI = {"scale": 0.1, "boost": 0.1, "smoothing": 0.0, "rate": 0.1}

_CONTEXT = 4
_SMALL_SHARE = 0.54
_GROWTH_ROUNDS = 2
_DEVELOPMENT_FRAMES, _DEVELOPMENT_BATCH = 60_000, 2048
_SETTINGS = (
    *("hidden_layers", "hidden_units", "network_outputs", "activation", "dropout", "optimizer", "learning_rate"),
    *("batch_frames", "round_frames", "rounds", "patience"),
)


def network(
    bench: Workbench, steps: Sequence[str] = (), *, small: bool = False, tuned: bool = True, **mmi: Any
) -> Trained:
    """The cross-entropy network, and then each of `steps`: `bmmi`, or a name in `FACTORISATIONS`.

    A factorisation is fine-tuned, unless it is the last step and `tuned` is false.
    """
    sizes = bench.preset

    def train() -> Trained:
        if not steps:
            return _holding(teacher(bench)(bench), _cross_entropy(bench, small))
        before = network(bench, steps[:-1], small=small, **mmi)
        model: Any = before.hmm.emissions
        if steps[-1] == "bmmi":
            return _holding(before, _boosted_mmi(bench, before, **mmi))
        first, share = FACTORISATIONS[name := steps[-1]]
        layers, budget = range(len(model.network.layers))[first:], int(share * nnet.count_parameters(model.network))
        model = nnet.factorize(model, nnet.ranks_for_budget(model, layers, budget))
        if tuned:
            rates = sizes.learning_rate * sizes.tuning_rate, sizes.learning_rate / 20
            model = _on_frames(bench, f"fine-tuning {name}", model, rates, sizes.tuning_rounds)
        return _holding(before, model)

    later = [tuned, sizes.tuning_rounds, sizes.tuning_rate] * any(step != "bmmi" for step in steps)
    later += [sizes.mmi_rounds, mmi] * ("bmmi" in steps)  # type: ignore[list-item]
    settings = [getattr(sizes, name) for name in _SETTINGS]
    return remember(bench, "network", train, tuple(steps), small, settings, later, bench.task.fingerprints["dev"])


def train_network(bench: Workbench, build: Callable[[int, int], Any], *, mmi: bool = False) -> Trained:
    """For a stage at `model`: train `build(inputs, states)` as `dnn` is trained and, with `mmi`, as `dnn-bmmi` is.

    The network is any that `nnet.Hybrid` takes, such as an equinox module or an `nnet.Flax`.
    """
    before, rate = teacher(bench)(bench), bench.preset.learning_rate
    model = _untrained(bench, build)
    trained = _holding(
        before, _on_frames(bench, "training by cross-entropy", model, (rate, rate / 10), bench.preset.rounds)
    )
    return _holding(before, _boosted_mmi(bench, trained, **MMI)) if mmi else trained


def teacher(bench: Workbench) -> Step:
    """What gives a network its states and its features: `sat` for phones, and the baseline for whole words."""
    return _whole_words if bench.task.lexicon is None else sat


def _whole_words(bench: Workbench) -> Trained:
    """Its Gaussians only align clean speech, so they need no noisy copies."""
    return baseline(clean_bench(bench))


def _holding(trained: Trained, model: nnet.Hybrid) -> Trained:
    return trained._replace(hmm=HMM(model, trained.hmm.self_loops))


def _untrained(bench: Workbench, build: Callable[[int, int], Any]) -> nnet.Hybrid:
    states = teacher(bench)(bench).topology.num_states
    speech = training_speech(bench, "train", teacher(bench)).thinned(bench.preset.round_frames)
    network = build((2 * _CONTEXT + 1) * speech.rows.shape[1], states)
    return nnet.Hybrid(network, speech.rows, speech.states, states, _CONTEXT)  # type: ignore[arg-type]


def _cross_entropy(bench: Workbench, small: bool) -> nnet.Hybrid:
    """One hidden layer, then one more every few rounds, and then the preset's rounds at a falling rate."""
    sizes, keys = bench.preset, jax.random.split(bench.key, bench.preset.hidden_layers)

    def first(inputs: int, states: int) -> nnet.MLP:
        widths, outputs = np.arange(1, sizes.hidden_units + 1), max(sizes.network_outputs, states)
        counts = widths * (inputs + (sizes.hidden_layers - 1) * widths + outputs)
        width = int(widths[counts <= max(counts[-1] * (_SMALL_SHARE if small else 1), counts[0])][-1])
        return nnet.MLP(
            inputs, [width], states, key=keys[0], outputs=outputs, activation=sizes.activation, dropout=sizes.dropout
        )

    model, rate = _untrained(bench, first), sizes.learning_rate
    for depth, key in enumerate(keys[1:], 1):
        model = _on_frames(
            bench, f"training {depth} hidden layer(s)", model, (rate, rate), min(_GROWTH_ROUNDS, sizes.rounds)
        )
        model = eqx.tree_at(lambda own: own.network, model, model.network.grown(key))
    return _on_frames(bench, "training by cross-entropy", model, (rate, rate / 10), sizes.rounds)


def _on_frames(
    bench: Workbench, label: str, model: nnet.Hybrid, rates: tuple[float, float], rounds: int
) -> nnet.Hybrid:
    """The rate falls over three quarters of the rounds, as in the paper."""
    sizes, speech = bench.preset, training_speech(bench, "train", teacher(bench))
    held_out = training_speech(bench, "dev", teacher(bench)).thinned(_DEVELOPMENT_FRAMES)
    development = list(_spliced(held_out, np.arange(len(held_out.rows)), _DEVELOPMENT_BATCH, model.context))
    order, count = (
        seeded(bench.task.seed, label).permutation(len(speech.rows)),
        min(sizes.round_frames, len(speech.rows)),
    )

    def batches(index: int) -> Iterator[Any]:
        chosen = order.take(np.arange(index * count, (index + 1) * count), mode="wrap")
        return _spliced(speech, chosen, sizes.batch_frames, model.context)

    falling = 3 * rounds * count // sizes.batch_frames // 4
    return descend(
        bench, label, model, nnet.frame_loss, (sizes.optimizer, *rates, falling), batches, development, rounds
    )


def _spliced(speech: Speech, chosen: np.ndarray, size: int, context: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of these frames with their neighbours, as `Splice` would give them."""
    ends = np.cumsum(speech.lengths)
    for start in range(0, len(chosen), size):
        centres = np.resize(own := chosen[start : start + size], size)
        owners = np.searchsorted(ends, centres, side="right")[:, None]
        places = (centres[:, None] + np.arange(-context, context + 1)).clip(
            ends[owners] - speech.lengths[owners], ends[owners] - 1
        )
        states = np.where(np.arange(size) < len(own), speech.states[centres], -1)  # type: ignore[index]
        yield speech.rows.take(places, axis=0).reshape(size, -1), states


def _boosted_mmi(
    bench: Workbench, before: Trained, *, scale: float, boost: float, smoothing: float, rate: float
) -> nnet.Hybrid:
    """`rate` is a share of the preset's."""
    loss = eqx.Partial(nnet.sequence_loss, criterion=criterion(before, scale, boost), smoothing=np.float32(smoothing))
    rate *= bench.preset.learning_rate
    rates = bench.preset.optimizer, rate, rate / 4
    return descend_sequences(bench, "training by boosted MMI", before.hmm.emissions, loss, teacher(bench), rates)
