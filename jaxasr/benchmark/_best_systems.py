"""Model-domain VTS, and the best compositions that the development set found."""

import dataclasses
from typing import Any

import numpy as np

from jaxasr.adapt import VTSModel
from jaxasr.benchmark._acoustic import Trained
from jaxasr.benchmark._baseline import BASELINE_WIDTH, baseline_parts
from jaxasr.benchmark._gmm_chain import realigned_baseline
from jaxasr.benchmark._networks import network
from jaxasr.benchmark._nmf_systems import ENDS
from jaxasr.benchmark._system import Stage, System
from jaxasr.benchmark._workbench import Workbench
from jaxasr.core._errors import InputError
from jaxasr.core._numerics import as_float
from jaxasr.core._transform import chain
from jaxasr.features import Affine, Deltas, Normalize
from jaxasr.hmm import HMM, Preceded, Product

_VTS = {"phase": (2.5,), "floor": (0.05,), "iterations": (2,), "damping": (20.0,), "noise_frames": (15,)}


def vts_model(bench: Workbench, floor: float, **settings: Any) -> Trained:
    """Its Gaussians are always of clean speech, under this variance `floor`."""
    hmm, topology, *_ = realigned_baseline(dataclasses.replace(bench, _copies=0), floor)
    graph, cepstra = topology.loop().with_self_loops(hmm.self_loops), baseline_parts(bench.task.rate)["cepstra"]
    model = VTSModel(hmm.emissions, cepstra, graph, **settings)  # type: ignore[arg-type]
    return Trained(HMM(model, hmm.self_loops), topology)


def with_network(bench: Workbench, weight: float, **settings: Any) -> Trained:
    """`vts_model` and a network, which hears the same cepstra after mean subtraction, and has `weight` of the vote."""
    if bench.task.lexicon is not None:
        raise InputError("best joins models of whole words; for phones, use dnn-bmmi or vts-model")
    recentred = chain(Affine(np.eye(BASELINE_WIDTH // 3, BASELINE_WIDTH)), Normalize(), Deltas())
    hmm, topology, *_ = vts_model(bench, **settings)
    unpooled = dataclasses.replace(bench.preset, network_outputs=topology.num_states)
    heard = dataclasses.replace(bench._after(chain(bench.front_end, recentred)), preset=unpooled)
    neural = Preceded(recentred, network(heard).hmm.emissions)
    return Trained(HMM(Product((hmm.emissions, neural), as_float([1 - weight, weight])), hmm.self_loops), topology)


_VTS_MODEL = System(
    "vts-model",
    "clean GMM-HMMs moved into each utterance's noise and channel, which EM re-estimates",
    [Stage("model", vts_model, _VTS)],
    mean_subtraction=False,
)

ENTRIES = (
    _VTS_MODEL,
    dataclasses.replace(ENDS + _VTS_MODEL, name="best-clean", summary="nmf-ends, then vts-model; clean speech alone"),
    System(
        "best",
        "vts-model and a network that is trained on noisy copies, with their scores joined",
        [Stage("model", with_network, {**_VTS, "weight": (0.5,)})],
        multi_condition=True,
        mean_subtraction=False,
    ),
)
