"""Tachioka, Watanabe, Le Roux and Hershey: low-rank networks with boosted MMI. Every system follows the mask."""

import dataclasses

from jaxasr.benchmark._claims import Claim
from jaxasr.benchmark._paper import Departure, Paper, Table

_SNRS = (-6, -3, 0, 3, 6, 9)
_TABLES = {
    "Table 2: cross-entropy": {
        "dnn": (53.4, 42.4, 34.5, 27.9, 24.8, 20.5),
        "svd1": (53.8, 42.9, 35.6, 28.7, 25.4, 21.9),
        "svd2": (52.7, 42.1, 34.3, 28.3, 25.0, 20.6),
        "svd3": (51.8, 41.0, 32.6, 26.4, 23.6, 19.9),
        "svd3-wide": (51.8, 40.7, 32.9, 26.2, 23.8, 19.9),
        "dnn-small": (55.2, 44.3, 35.8, 30.2, 26.4, 21.9),
    },
    "Table 3, combination 1: SVD, and then boosted MMI": {
        "dnn-bmmi": (48.4, 36.7, 30.2, 24.2, 20.7, 17.3),
        "svd1-bmmi": (47.9, 37.6, 30.6, 24.4, 21.2, 18.1),
        "svd2-bmmi": (47.4, 36.5, 29.3, 24.0, 20.6, 17.3),
        "svd3-bmmi": (46.4, 35.1, 28.1, 23.0, 19.4, 16.5),
        "svd3-wide-bmmi": (47.0, 35.3, 28.4, 22.8, 19.5, 16.8),
    },
    "Table 3, combination 2: boosted MMI, and then SVD": {
        "bmmi-svd1": (53.3, 42.5, 34.9, 28.8, 25.3, 21.7),
        "bmmi-svd2": (52.8, 41.6, 34.4, 27.7, 24.6, 21.0),
        "bmmi-svd3": (51.7, 41.3, 33.2, 26.6, 23.6, 19.7),
        "bmmi-svd3-wide": (51.6, 40.6, 33.1, 26.6, 23.5, 19.7),
    },
    "Table 3, combination 3: boosted MMI before and after SVD": {
        "bmmi-svd1-bmmi": (48.6, 37.8, 30.8, 25.2, 21.5, 18.5),
        "bmmi-svd2-bmmi": (48.1, 37.0, 30.5, 23.8, 21.2, 17.5),
        "bmmi-svd3-bmmi": (47.7, 36.9, 29.4, 23.4, 20.6, 17.0),
        "bmmi-svd3-wide-bmmi": (47.7, 37.1, 29.3, 23.3, 20.6, 17.1),
    },
    "Table 4: GMMs": {
        "gmm-bmmi": (58.0, 46.3, 37.1, 30.3, 25.9, 21.5),
        "gmm-fbmmi": (54.7, 43.9, 35.9, 28.3, 24.2, 20.6),
    },
}
_CLAIMS = [
    ("D1", "dnn", "gmm-fbmmi", 2.0),
    ("D2", "svd3", "dnn", 3.8),
    ("D3", "svd3", "dnn-small", 8.4),
    ("D4", "dnn-bmmi", "dnn", 12.7),
    ("D5", "svd3-bmmi", "dnn-bmmi", 5.1),
    ("D6", "svd3-bmmi", "bmmi-svd3-bmmi", 3.4),
]
_EPOCH = 13  # Rounds of 400,000 frames in CHiME-2's training speech.
_PLAIN_SGD = Departure("SGD is plain, without the preconditioning of Kaldi's nnet2.")

PAPER = Paper(
    citation="Tachioka, Watanabe, Le Roux and Hershey, “Evaluation of Noisy Speech Recognition and Sequence "
    "Discriminative Training for Low-rank Deep Neural Network Acoustic Models”",
    task="an4",
    claims=[Claim(name, f"mask+{one}", f"mask+{other}", ("room",), paper) for name, one, other, paper in _CLAIMS],
    stated={
        "training speech": {"run.copies": 1, "run.speeds": ()},
        "tied states": {"triphones.states": 1989, "triphones.components": 15},
        "size of the network": {
            "dnn.hidden_layers": 3,
            "dnn.hidden_units": 331,
            "dnn.outputs": 8000,
            "svd.ranks": {"svd1": (100, 96, 96, 162), "svd2": (96, 96, 162), "svd3": (160,), "svd3-wide": (200,)},
        },
        "units and optimiser": {
            "dnn.activation": "sigmoid",
            "dnn.dropout": 0,
            "dnn.optimizer": "sgd",
            "dnn.batch_frames": 128,
            "dnn.learning_rate": 0.01 * 128,  # Kaldi's rate is for the sum over a batch, and ours for the mean.
        },
        "schedule": {
            "dnn.round_frames": 400_000,
            "dnn.rounds": 20 * _EPOCH,
            "dnn.patience": None,
            "svd.rounds": 5 * _EPOCH,
            "svd.rate": 0.1,
            "mmi.rounds": 4 * _EPOCH,
        },
        "boosted MMI": {"rate": 0.1, "mmi.low_rank_share": 0.1, "mmi.decay": 1.0},
        "penalty": {"run.penalty": None},
    },
    departures=[
        Departure(
            "AN4 has under an hour of training speech, where CHiME-2 has 15. Each utterance is therefore used at three "
            "speeds in four noises, and there are 300 tied states of 8 Gaussians in place of 1,989 of 15.",
            {"run.copies": 4, "run.speeds": (0.92, 1.08), "triphones.states": 300, "triphones.components": 8},
        ),
        Departure(
            "The 20, 5 and 4 epochs each have 200,000 frames of those copies, which is about the length of AN4's "
            "training speech. A new layer is added after two of them.",
            {"dnn.round_frames": 200_000, "dnn.rounds": 20, "svd.rounds": 5, "mmi.rounds": 4},
        ),
        Departure(
            "The paper tunes the acoustic scale on the development set. We tune the insertion penalty there, which has "
            "the same effect under AN4's uniform language model."
        ),
        _PLAIN_SGD,
        Departure("The denominator of MMI is the whole decoding graph, and not a lattice."),
    ],
    quick={"svd.ranks": None},
    tables=[
        Table(title, ("room",), _SNRS, {f"mask+{name}": wers for name, wers in rows.items()}, wer=True)
        for title, rows in _TABLES.items()
    ],
    seeds=3,
)

ON_LIBRI = dataclasses.replace(
    PAPER,
    task="libri",
    claims=[claim for claim in PAPER.claims if claim.id in ("D1", "D2", "D4", "D5")],
    shared=["training speech", "tied states"],
    departures=[
        Departure(
            "libri has 3.9 hours of training speech, where CHiME-2 has 15. The 20, 5 and 4 epochs each have 700,000 "
            "frames, which is half of that speech, to save time.",
            {"dnn.round_frames": 700_000, "dnn.rounds": 20, "svd.rounds": 5, "mmi.rounds": 4},
        ),
        Departure("Each network has one seed, and only the systems of the claims are tested, to save time."),
        _PLAIN_SGD,
        Departure("The denominator of MMI is a bigram model of tied states, and not a lattice of words."),
    ],
    seeds=1,
    every_row=False,
)
