"""Compiling a system's programs in the background, while the host reads the speech and the model trains."""

import numpy as np

from jaxasr.core._batches.layout import lay_out, pack, window_of
from jaxasr.core._frames import Frames
from jaxasr.decode import Decoder, needs_a_beam, prepare_search
from jaxasr.hmm import HMM, Topology
from jaxasr.mixtures import DiagonalGMM
from jaxasr.systems._context import Context
from jaxasr.systems._evaluation.packed import Stretches, shape_of, split_at_spectra, takes_lanes
from jaxasr.systems._evaluation.penalties import penalties_to_try


def prepare_decoding(context: Context, topology: Topology, components: int) -> None:
    """Those of the front end, and of tuning and testing GMM-HMMs of this size. Only shapes matter."""
    if not takes_lanes(context.front_end) or needs_a_beam(topology):
        return
    (analysis, rest), window = split_at_spectra(context.front_end), window_of(context.front_end)
    (layout,) = lay_out(np.ones(1, int), shape_of(context.task, context.cache, window), window.gap)
    silence = Frames(np.zeros(window.size, np.float32), None, "waveform", context.task.rate)
    features = Stretches((analysis, *rest.parts)).prepare(pack([silence], layout, window))
    ones = np.ones((topology.num_states, components, features.values.shape[-1]))
    hmm = HMM(DiagonalGMM(ones[..., 0], ones, ones), ones[:, 0, 0] / 2)  # type: ignore[arg-type]
    for count in dict.fromkeys([len(penalties_to_try(context)), 1]):
        prepare_search(Decoder(hmm, topology.loop(), np.zeros(count)), features)
