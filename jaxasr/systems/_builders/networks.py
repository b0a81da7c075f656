"""The low-rank paper's discriminative systems: boosted MMI of GMMs, networks, SVD, and its binary mask."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxasr import nnet, recipes
from jaxasr.core._errors import require_known
from jaxasr.core._numerics import as_float
from jaxasr.data import map_frames
from jaxasr.enhance import BinaryMask, phase_histogram
from jaxasr.recipes import Speech, Trained
from jaxasr.systems._builders.gmm import CHAIN, Step, TriphoneSettings, baseline, labelled, sat
from jaxasr.systems._context import Context, cached
from jaxasr.systems._data import clean_context
from jaxasr.systems._settings import Family

FACTORISATIONS = {"svd1": (0, 0.516), "svd2": (1, 0.533), "svd3": (-1, 0.53), "svd3-wide": (-1, 0.67)}
"""The first layer that is factorised, and the share of the parameters that is kept."""
MMI = {"scale": 0.1, "boost": 0.1, "smoothing": 0.0, "rate": 0.1}

_PAPER_SHAPE = 3, 331, 8000
_PAPER_RANKS = {"svd1": (100, 96, 96, 162), "svd2": (96, 96, 162), "svd3": (160,), "svd3-wide": (200,)}
_SMALL_SHARE = 0.54
_PRIOR_UTTERANCES = 100


class DNNSettings(Family, prefix="dnn"):
    """The networks, and their training by cross-entropy.

    Attributes:
        hidden_layers: The number of hidden layers.
        hidden_units: The width of each.
        outputs: The output units, which are pooled into the states.
        activation: A name in `nnet.ACTIVATIONS`.
        dropout: The probability of dropping a hidden unit.
        optimizer: A name in `nnet.OPTIMIZERS`.
        learning_rate: The rate at the start, for a batch's mean loss. Fine-tuning and MMI take shares of it.
        batch_frames: The frames in a batch.
        round_frames: The frames in a round, after which the development loss is measured. MMI's rounds are as long.
        rounds: The greatest number of rounds.
        patience: The rounds without a better development loss after which training stops. With None, every step of
            a network's training runs all its rounds, and keeps the last parameters.
    """

    hidden_layers: int = 3
    hidden_units: int = 256
    outputs: int = 1600
    activation: str = "gelu"
    dropout: float = 0.1
    optimizer: str = "adam"
    learning_rate: float = 0.002
    batch_frames: int = 512
    round_frames: int = 400_000
    rounds: int = 14
    patience: int | None = 4

    def __post_init__(self) -> None:
        Family.__post_init__(self)
        require_known("activation", self.activation, nnet.ACTIVATIONS)
        require_known("optimiser", self.optimizer, nnet.OPTIMIZERS)


class SVDSettings(Family, prefix="svd"):
    """Fine-tuning after a factorisation.

    Attributes:
        rounds: The greatest number of rounds.
        rate: Its first learning rate, as a share of `dnn.learning_rate`.
        ranks: The ranks of the layers of `svd1`, `svd2`, `svd3` and `svd3-wide`. By default the paper's network gets
            those of its table 1, and any other gets those that keep the same share of its parameters.
    """

    rounds: int = 4
    rate: float = 0.2
    ranks: Mapping[str, Sequence[int]] | None = None


class MMISettings(Family, prefix="mmi"):
    """Boosted MMI, of networks and of GMMs.

    Attributes:
        rounds: The number of rounds.
        regions: The Gaussians whose posteriors feature-space MMI computes its offsets from.
        decay: The factor by which a network's learning rate falls.
        low_rank_share: The learning rate of a factorised network, as a share of a full one's.
    """

    rounds: int = 4
    regions: int = 400
    decay: float = 4.0
    low_rank_share: float = 1.0


def binary_mask(context: Context, **settings: float) -> BinaryMask:
    """`enhance.BinaryMask`, with the phase differences of the talker's training speech as its prior."""
    return BinaryMask(as_float(_phase_prior(context, in_room=context.task.training_noise == "always")), **settings)


def gmm_bmmi(context: Context, scale: float = 0.1, boost: float = 0.1) -> Trained:
    """`sat`, and then `recipes.gmm_mmi`."""
    return _gmm_bmmi(context, scale=scale, boost=boost, **_gmm_rounds(context))


def gmm_fbmmi(context: Context, scale: float = 0.1, boost: float = 0.1, rate: float = 0.005) -> Trained:
    """`sat`, and then `recipes.gmm_fmmi`."""
    settings = {"regions": context.of(MMISettings).regions, "learning_rate": rate, **_gmm_rounds(context)}
    settings["patience"] = context.of(DNNSettings).patience or settings["rounds"]
    return _gmm_fbmmi(context, scale=scale, boost=boost, **settings)


def network(
    context: Context, steps: Sequence[str] = (), *, small: bool = False, tuned: bool = True, seed: int = 0, **mmi: Any
) -> Trained:
    """`recipes.dnn`, and then each of the steps: `recipes.dnn_mmi` for bmmi, or else `recipes.low_rank`.

    A factorisation is fine-tuned, unless it is the last step and `tuned` is false. Each seed gives other first weights
    and another order of the data.
    """
    model = _dnn(context, share=_SMALL_SHARE if small else 1.0, seed=seed)
    for number, step in enumerate(steps, 1):
        if step == "bmmi":
            model = _sequence_trained(context, model, factorised=bool(set(steps[:number]) - {"bmmi"}), seed=seed, **mmi)
        else:
            model = _low_rank(context, model=model, name=step, tuned=tuned or number < len(steps), seed=seed)
    return model


def train_network(context: Context, build: Callable[[int, int], Any], *, mmi: bool = False) -> Trained:
    """For a stage at `model`: train a network of your own as the system `dnn` is trained.

    Args:
        context: The stage's context.
        build: A function from the numbers of inputs and of states to any network that `nnet.Hybrid` takes, such as an
            equinox module or an `nnet.Flax`.
        mmi: Go on with boosted MMI, as `dnn-bmmi` does.
    """
    (train, dev), dnn = _data(context), context.of(DNNSettings)
    model = recipes.hybrid(train, _teacher(context)(context), build, frames=dnn.round_frames)
    settings = _descent(context, "optimizer", "batch_frames", "learning_rate", "rounds")
    model = recipes.cross_entropy(train, dev, model, **settings)
    return _sequence_trained(context, model, factorised=False, seed=0, **MMI) if mmi else model


def _sequence_trained(context: Context, model: Trained, factorised: bool, rate: float, **settings: Any) -> Trained:
    dnn, mmi = context.of(DNNSettings), context.of(MMISettings)
    settings |= {"rounds": mmi.rounds, "decay": mmi.decay}
    settings["learning_rate"] = rate * dnn.learning_rate * (mmi.low_rank_share if factorised else 1)
    # The steps of Adam do not grow with the gradient, and so neither with the frames that it is summed over.
    settings["rate_frames"] = None if dnn.optimizer.startswith("adam") else dnn.batch_frames
    return _dnn_mmi(context, model=model, **settings)


@cached(*CHAIN, DNNSettings, dev=True)
def _dnn(context: Context, *, share: float, seed: int) -> Trained:
    settings = _descent(context, *vars(context.of(DNNSettings)), seed=seed)
    return recipes.dnn(*_data(context), _teacher(context)(context), share=share, **settings)


@cached(*CHAIN, DNNSettings, SVDSettings, dev=True)
def _low_rank(context: Context, *, model: Trained, name: str, tuned: bool, seed: int) -> Trained:
    (first_layer, share), svd, dnn = FACTORISATIONS[name], context.of(SVDSettings), context.of(DNNSettings)
    published = (dnn.hidden_layers, dnn.hidden_units, dnn.outputs) == _PAPER_SHAPE
    settings: dict[str, Any] = _descent(context, "optimizer", "batch_frames", seed=seed) | {
        "ranks": (svd.ranks or (_PAPER_RANKS if published else {})).get(name),
        "learning_rate": svd.rate * dnn.learning_rate,
        "decay": 20 * svd.rate,
        "rounds": svd.rounds * tuned,
        "label": f"fine-tuning {name}",
    }
    return recipes.low_rank(*_data(context), model, first_layer=first_layer, share=share, **settings)


@cached(*CHAIN, DNNSettings, dev=True)
def _dnn_mmi(context: Context, *, model: Trained, seed: int, **settings: Any) -> Trained:
    train, dev = _data(context)
    return recipes.dnn_mmi(train, dev, model, **_descent(context, "optimizer", seed=seed), **settings)


def _gmm_rounds(context: Context) -> dict[str, Any]:
    return {"rounds": context.of(MMISettings).rounds, "round_frames": context.of(DNNSettings).round_frames}


@cached(*CHAIN)
def _gmm_bmmi(context: Context, **settings: Any) -> Trained:
    settings |= {"variance_floor": context.of(TriphoneSettings).variance_floor, **context.reporting}
    return recipes.gmm_mmi(labelled(context, split="train", step=sat), sat(context), **settings)


@cached(*CHAIN, dev=True)
def _gmm_fbmmi(context: Context, **settings: Any) -> Trained:
    settings |= {"variance_floor": context.of(TriphoneSettings).variance_floor, "seed": context.task.seed}
    train, dev = _data(context, sat)
    return recipes.gmm_fmmi(train, dev, sat(context), **settings, **context.reporting)


@cached()
def _phase_prior(context: Context, *, in_room: bool) -> np.ndarray:
    utterances = itertools.islice(
        context.task.stereo() if in_room else context.task.utterances("train"), _PRIOR_UTTERANCES
    )
    speech = [one.binaural.replace(values=one.ears[0]) if one.ears else one.binaural for one in utterances]
    return np.sum(map_frames(phase_histogram, speech), axis=0)


def _descent(context: Context, *names: str, seed: int = 0) -> dict[str, Any]:
    """The settings that every gradient descent takes, and these of the networks'."""
    settings = {name: getattr(context.of(DNNSettings), name) for name in ("round_frames", "patience", *names)}
    return settings | {"seed": context.task.seed + seed, **context.reporting}


def _data(context: Context, step: Step | None = None) -> tuple[Speech, Speech]:
    train, dev = (labelled(context, split=split, step=step or _teacher(context)) for split in ("train", "dev"))
    return train, dev


def _teacher(context: Context) -> Step:
    """What gives a network its states and its features: `sat` for phones, and the baseline for whole words."""
    return whole_words if context.task.lexicon is None else sat


def whole_words(context: Context) -> Trained:
    """Its Gaussians only align clean speech, so they need no noisy copies."""
    return baseline(clean_context(context))
