"""Hybrid DNN-HMM acoustic models: the network, its low-rank factorisation, its losses, and the training loop.

Equation numbers are those of Tachioka, Watanabe, Le Roux and Hershey (2016), "Evaluation of Noisy Speech Recognition
and Sequence Discriminative Training for Low-rank Deep Neural Network Acoustic Models".
"""

from jaxasr.nnet._flax import Flax
from jaxasr.nnet._hybrid import Hybrid
from jaxasr.nnet._losses import frame_loss, sequence_loss
from jaxasr.nnet._low_rank import factorize, ranks_for_budget, ranks_for_energy, singular_values
from jaxasr.nnet._network import ACTIVATIONS, MLP, Dense, LowRank, count_parameters
from jaxasr.nnet._tdnn import TDNN
from jaxasr.nnet._training import OPTIMIZERS, Checkpoint, fit, optimizer, train

__all__ = [
    "MLP",
    "TDNN",
    "Checkpoint",
    "Dense",
    "Flax",
    "Hybrid",
    "LowRank",
    "count_parameters",
    "factorize",
    "fit",
    "frame_loss",
    "optimizer",
    "ranks_for_budget",
    "ranks_for_energy",
    "sequence_loss",
    "singular_values",
    "train",
]
