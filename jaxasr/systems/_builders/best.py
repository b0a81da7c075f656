"""Model-domain VTS, alone and beside a network."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxasr import recipes
from jaxasr.adapt import VTSModel
from jaxasr.core._errors import InputError
from jaxasr.core._transform import chain
from jaxasr.decode import summing_graph
from jaxasr.features import Affine, Deltas, Normalize
from jaxasr.hmm import HMM, Preceded, Product
from jaxasr.recipes import Trained
from jaxasr.systems._builders.gmm import CHAIN, GMMSettings, alignments, baseline, sat
from jaxasr.systems._builders.tdnn import time_delay_network, with_its_noise
from jaxasr.systems._context import Context, cached
from jaxasr.systems._data import training_speech
from jaxasr.systems._front_end import BASELINE_WIDTH, FeatureSettings, baseline_front_end, segments


def vts_model(context: Context, floor: float, **settings: Any) -> Trained:
    """`adapt.VTSModel`, around GMMs of clean speech that are trained under that variance floor."""
    if not (chosen := context.of(FeatureSettings)).power or chosen.energy:
        raise InputError("model-domain VTS needs cepstra of powers, with c0; leave features.power and features.energy")
    hmm, topology, *_ = _realigned(dataclasses.replace(context, copies=0), floor=floor)
    cepstra: Any = segments(baseline_front_end(context.task.rate))["cepstra"][0]
    model = VTSModel(hmm.emissions, cepstra, summing_graph(topology).with_self_loops(hmm.self_loops), **settings)  # type: ignore[arg-type]
    return Trained(HMM(model, hmm.self_loops), topology)


def with_network(context: Context, weight: float, **settings: Any) -> Trained:
    """The `hmm.Product` of the network of `tdnn`, which has that weight, and `vts-model`.

    With a lexicon, `sat` takes the place of `vts-model`, at half its weight.
    """
    recentred = chain(Affine(np.eye(BASELINE_WIDTH // 3, BASELINE_WIDTH)), Normalize(), Deltas())
    statics, last = context.front_end[:-1], context.front_end[-1]
    # The two give the same features, but under the first the cache holds one network for best and for tdnn.
    own = context.after(statics, Normalize(), last) if last == Deltas() else context.after(context.front_end, recentred)
    neural: Any = time_delay_network(own).hmm.emissions
    if context.task.lexicon is None:
        model, neural = vts_model(context, **settings), Preceded(recentred, neural)
    else:
        model, weight = sat(with_its_noise(own)), (1 + weight) / 2  # Its Gaussians add less than those of vts-model.
        model = model._replace(front_end=chain(recentred, model.front_end))
    both = Product((model.hmm.emissions, neural), jnp.array([1 - weight, weight]))
    return model._replace(hmm=HMM(both, model.hmm.self_loops))


@cached(*CHAIN)
def _realigned(context: Context, *, floor: float) -> Trained:
    aligned, gmm = alignments(context, "train", baseline), context.of(GMMSettings)
    settings: dict[str, Any] = {
        "components": gmm.components,
        "iterations": gmm.iterations,
        **context.reporting,
    }
    return recipes.viterbi_gmm(
        aligned.label(training_speech(context), aligned.topology), aligned.topology, variance_floor=floor, **settings
    )
