"""Model-domain VTS, and the best compositions that the development set found."""

import dataclasses

import numpy as np

from jaxasr._transform import chain
from jaxasr.adapt import VTSModel
from jaxasr.benchmark._acoustic import Trained
from jaxasr.benchmark._baseline import BASELINE_WIDTH, baseline_parts
from jaxasr.benchmark._gmm_chain import realigned_baseline
from jaxasr.benchmark._networks import network
from jaxasr.benchmark._system import Stage, System
from jaxasr.benchmark._workbench import Workbench
from jaxasr.features import Affine, Deltas, Normalize
from jaxasr.hmm import HMM, Preceded, Product


def vts_model(bench: Workbench, phase: float, floor: float, **settings: float) -> Trained:
    """Its Gaussians are always of clean speech."""
    hmm, topology, *_ = realigned_baseline(dataclasses.replace(bench, _copies=0), floor)
    graph, cepstra = topology.loop().with_self_loops(hmm.self_loops), baseline_parts(bench.task.rate)["cepstra"]
    model = VTSModel(hmm.emissions, cepstra, graph, phase=phase, **settings)  # type: ignore[arg-type]
    return Trained(HMM(model, hmm.self_loops), topology)


def with_network(bench: Workbench, weight: float, **settings: float) -> Trained:
    """`vts_model` and a network, which hears the same cepstra after mean subtraction, and has `weight` of the vote."""
    recentred = chain(Affine(np.eye(BASELINE_WIDTH // 3, BASELINE_WIDTH)), Normalize(), Deltas())
    hmm, topology, *_ = vts_model(bench, **settings)
    neural = Preceded(recentred, network(bench._after(chain(bench.front_end, recentred))).hmm.emissions)
    return Trained(HMM(Product([hmm.emissions, neural], [1 - weight, weight]), hmm.self_loops), topology)


_VTS = Stage(
    "model",
    vts_model,
    {"phase": (1.0,), "floor": (0.05,), "iterations": (2,), "damping": (20.0,), "noise_frames": (15,)},
)

ENTRIES = (
    System(
        "vts-model",
        "clean GMM-HMMs moved into each utterance's noise and channel, which EM re-estimates",
        [_VTS],
        mean_subtraction=False,
    ),
    System(
        "best",
        "vts-model and a network that is trained on noisy copies, with their scores joined",
        [Stage("model", with_network, {**_VTS.choices, "weight": (0.7,)})],
        multi_condition=True,
        mean_subtraction=False,
    ),
)
