"""A small example of every public module and pure function, by its name under `jaxasr`."""

import functools
import operator

import jax
import jax.numpy as jnp
import numpy as np
from helpers import diagonal_gmm, full_gmm

import jaxasr
from jaxasr import Frames, adapt, chain, decode, enhance, features, hmm, mixtures, nnet
from jaxasr.enhance import nmf, particles, stereo

KEY, TIME, DIM = jax.random.key(0), 12, 3
quickly_compiled = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


@functools.cache
def examples():
    """The modules, each with its arguments or with a function that uses it, and the functions with their arguments."""
    random, words = np.random.default_rng(0), hmm.WholeWords(["A"], 1)

    def normal(*shape):
        return jnp.asarray(random.normal(size=shape), float)

    def positive(*shape):
        return jnp.asarray(random.uniform(0.5, 2, shape), float)

    def frames(domain, dim=DIM):
        return Frames(positive(TIME, dim), None, domain, energy=positive(TIME))

    size, graph, rows = words.num_states, words.loop(), normal(TIME, DIM)
    mel, logs, cepstra, ready = map(frames, ("mel", "log-mel", "cepstra", "features"))
    audio, states = jaxasr.waveform(0.1 * normal(640), 8000), np.arange(TIME) % size
    sources, ears = Frames(0.1 * normal(640, 2), None, "sources", 8000), Frames(normal(640, 2), None, "binaural", 8000)
    gmm, by_state, full = diagonal_gmm(random, 2, DIM), diagonal_gmm(random, size, 2, DIM), full_gmm(random, 2, DIM)
    model, log_mel = hmm.HMM(by_state, np.full(size, 0.6)), features.log_mel(8000, "htk", bands=DIM)
    table, noise = normal(TIME, size), enhance.Noise(normal(TIME, DIM), positive(TIME, DIM))
    one_noise, weights = enhance.Noise(normal(DIM), positive(DIM)), jax.nn.softmax(normal(4))
    batch = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], (Frames(rows), words.transcript(["A"])))
    sequences, criterion = hmm.mmi.Batch(*batch, states[None]), hmm.mmi.Criterion(graph, model.self_loops, boost=0.1)
    blocks, identity = hmm.aligned.by_state(rows, states), features.Affine(np.eye(DIM))
    regression, rule = adapt.mllr.identity(by_state, 1), adapt.mllr.Rule("bias", frames_per_parameter=1)
    windows = nmf.Windows(np.ones(DIM + 1), 1)
    bases, spectra = positive(2, 2, windows.rows).at[0, 0, 0].set(0), positive(TIME, windows.rows)
    enhancer, problem = nmf.NMF(windows, bases, iterations=2), nmf.Problem(spectra, bases, positive(1, windows.rows))
    selecting, factors = (
        nmf.Selecting(enhancer, chain(features.Log(), nmf.ClassPosteriors(gmm)), "soft"),
        nmf.start(problem),
    )
    tracker = particles.ParticleFilter(gmm, particles=3, dynamics=particles.polyak, noise_frames=3)
    cloud, motion = particles.Cloud(normal(4, 5, DIM), positive(4, DIM)), particles.Motion(level_variance=0.1)
    drawn = particles.Particle(enhance.Noise(normal(4, DIM), positive(4, DIM)), normal(4))
    proposing = positive(DIM + 1) / 3, one_noise, particles.Observation(normal(DIM), gmm, gmm, positive(DIM))
    pairs, joint = stereo.Pairs(rows, rows + normal(TIME, DIM)), full_gmm(random, 2, 2 * DIM)
    joint = mixtures.BlockGMM(joint.log_weights, joint.means, joint.covariances[:, None])
    mapping, space = stereo.conditional(joint), stereo.EigenSpace(normal(2, DIM), normal(1, 2, DIM))
    framewise, kalman = enhance.FramewiseMMSE(gmm), enhance.KalmanSmoother(gmm, noise_frames=3)
    network, dct = nnet.MLP(DIM, [4], size, key=KEY), features.Cepstra(DIM, DIM, mode="htk")
    hybrid, dense = nnet.Hybrid(network, rows, states, size, 0), nnet.Dense(normal(DIM, DIM), normal(DIM))
    with_deltas, loops = diagonal_gmm(random, size, 1, 3 * DIM), graph.with_self_loops(model.self_loops)

    tree, first = decode.beam.search_graph(words).with_search(tokens=8), enhance.FirstFrames(3)

    def tdnn(inputs, outputs):
        return nnet.TDNN(inputs, 4, outputs, key=KEY, dilations=[1])

    def solved(speech):
        return nmf.plain(nmf.Problem(spectra, speech), 2)[1]

    modules = {
        "Chain": (chain(features.Log(), enhance.VTS(gmm, 3)), mel),
        "Recognizer": (jaxasr.Recognizer(log_mel, model, words), audio),
        "adapt.VTSModel": (adapt.VTSModel(with_deltas, dct, loops, noise_frames=3), frames("features", 3 * DIM)),
        "adapt.fmmi.Offsets": (adapt.fmmi.Offsets(gmm), ready),
        "adapt.mllr.Regression": (regression, lambda own: own(by_state)(ready)),
        "adapt.mllr.Rule": (rule, lambda own: own.frames_per_parameter),
        "decode.Decoder": (decode.Decoder(model, graph), ready),
        "enhance.BinaryMask": (enhance.BinaryMask(enhance.phase_histogram(ears, 64, 4)), ears),
        "enhance.BothWays": (enhance.BothWays(kalman), logs, None),
        "enhance.FirstFrames": (first, logs, None),
        "enhance.FramewiseMMSE": (framewise, logs, noise),
        "enhance.KalmanSmoother": (kalman, logs, None),
        "enhance.MarkovMMSE": (enhance.MarkovMMSE(gmm, [[1, 0], [0.4, 0.6]]), logs, noise),
        "enhance.NeuralMask": (enhance.NeuralMask(tdnn(enhance.NeuralMask.INPUTS, enhance.NeuralMask.OUTPUTS)), audio),
        "enhance.NeuralTracker": (enhance.NeuralTracker(first, DIM, key=KEY, width=4, dilations=[1]), logs, None),
        "enhance.SpeechDetector": (enhance.SpeechDetector(tdnn(enhance.SpeechDetector.INPUTS, 1)), audio),
        "enhance.SpectralSubtraction": (enhance.SpectralSubtraction(noise_frames=3), frames("spectrum")),
        "enhance.Tracked": (enhance.Tracked(first, framewise), logs),
        "enhance.TrueNoise": (enhance.TrueNoise(log_mel, framewise), sources),
        "enhance.VTS": (enhance.VTS(gmm, 3), logs),
        "enhance.Wiener": (enhance.Wiener(8000, bands=4), frames("spectrum", 129)),
        "enhance.nmf.ClassPosteriors": (nmf.ClassPosteriors(gmm), logs),
        "enhance.nmf.Hard": (nmf.Hard(bases, states % 2), solved),
        "enhance.nmf.NMF": (enhancer, mel),
        "enhance.nmf.Problem": (problem, lambda own: nmf.plain(own, 2)[1]),
        "enhance.nmf.Selecting": (selecting, mel),
        "enhance.nmf.Soft": (nmf.Soft(bases, [[0.3, 0.7]]), solved),
        "enhance.nmf.TrueClasses": (nmf.TrueClasses(log_mel[:3], selecting), sources),
        "enhance.nmf.Windows": (windows, mel),
        "enhance.particles.Motion": (particles.Motion(alpha=0.4), lambda own: 9 - own.alpha * own.beta),
        "enhance.particles.ParticleFilter": (tracker, logs, KEY),
        "enhance.particles.ParticleSmoother": (particles.ParticleSmoother(tracker), logs, KEY),
        "enhance.stereo.EigenJointGMM": (stereo.EigenJointGMM(mapping, space, 2), cepstra),
        "enhance.stereo.EigenSPLICE": (
            stereo.EigenSPLICE(mapping, space, jaxasr.stack([logs]), dct, noise_frames=3),
            cepstra,
        ),
        "enhance.stereo.EigenSpace": (space, normal(1)),
        "enhance.stereo.NoiseNormalized": (stereo.NoiseNormalized(mapping, 3), cepstra),
        "enhance.stereo.PiecewiseLinear": (mapping, cepstra),
        "features.Affine": (identity, ready),
        "features.Cepstra": (dct, logs),
        "features.Framing": (features.Framing(8000, dither=0.1), audio, KEY),
        "features.Log": (features.Log(), mel),
        "features.Mel": (log_mel[2], frames("spectrum", 129)),
        "features.SpecAugment": (features.SpecAugment(), logs, KEY),
        "features.SpeechNormalize": (features.SpeechNormalize(0, prior=rows[0]), cepstra),
        "hmm.Graph": (loops, lambda own: hmm.forward(own, table)),
        "hmm.HMM": (model, lambda own: own.log_likelihood(ready, graph)),
        "hmm.Preceded": (hmm.Preceded(identity, by_state), ready),
        "hmm.Product": (hmm.Product([by_state, hybrid], [0.5, 0.5]), ready),
        "hmm.mmi.Criterion": (criterion, table, words.transcript(["A"]), TIME, states),
        "mixtures.BlockGMM": (mixtures.BlockGMM(full.log_weights, full.means, full.covariances[:, None]), ready),
        "mixtures.DiagonalGMM": (gmm, ready),
        "mixtures.FullGMM": (full, ready),
        "mixtures.QGMM": (mixtures.QGMM.like(gmm, 1.0, exact=True), ready),
        "mixtures.UncertainGMM": (mixtures.UncertainGMM.like(by_state), ready.replace(variance=positive(TIME, DIM))),
        "nnet.Dense": (dense, rows),
        "nnet.Hybrid": (hybrid, ready),
        "nnet.LowRank": (nnet.LowRank(dense, dense), rows),
        "nnet.MLP": (network, rows),
        "nnet.TDNN": (tdnn(DIM, 2), rows),
    }
    without_parameters = {
        "features.AppendEnergy": (features.AppendEnergy(), logs),
        "features.AppendNoise": (features.AppendNoise(2, 3), ready),
        "features.Deltas": (features.Deltas(), cepstra),
        "features.HTKStatics": (features.HTKStatics(False, True, True, (0.1, 50.0)), cepstra),
        "features.Normalize": (features.Normalize(True), cepstra),
        "features.Spectrum": (features.Spectrum(), frames("windows")),
        "features.Splice": (features.Splice(1, 1), ready),
    }
    functions = {
        "Frames": (rows,),
        "adapt.fmllr.fit": (by_state, rows, states, 2),
        "adapt.fmllr.statistics": (identity, by_state, rows, states),
        "adapt.fmllr.step": (identity, by_state, rows, states),
        "adapt.fmllr.update": (identity, adapt.fmllr.statistics(identity, by_state, rows, states)),
        "adapt.mllr.fit": (model, [batch], 2, rule, 0),
        "adapt.mllr.identity": (by_state, 1),
        "adapt.mllr.statistics": (model, [batch]),
        "adapt.mllr.step": (regression, model, [batch], rule),
        "adapt.mllr.update": (regression, by_state, adapt.mllr.statistics(model, [batch]).moments, rule),
        "adapt.mllt.step": (identity, by_state, blocks, 0.1),
        "adapt.regression_tree": (by_state, 1),
        "chain": (log_mel, identity),
        "constrained": (full,),
        "decode.beam.backtrace": (tree, *decode.beam.search(tree, table)),
        "decode.beam.best_path": (tree, table),
        "decode.beam.search": (tree, table),
        "decode.beam.start": (tree,),
        "decode.beam.step": (tree, decode.beam.start(tree), table[0]),
        "enhance.corrupt": (rows, noise.mean),
        "enhance.leading_noise": (logs, 3),
        "enhance.phase_histogram": (ears, 64, 4),
        "enhance.vts_compensate": (gmm, one_noise),
        "enhance.vts_mmse": (gmm, one_noise, rows),
        "enhance.nmf.exemplars": (KEY, spectra, 2),
        "enhance.nmf.fast": (problem, 3),
        "enhance.nmf.implicit": (nmf.Problem(spectra, bases), 30),
        "enhance.nmf.learn_bases": (KEY, spectra, 2, positive(TIME), {"steps": 2, "batch": 4}),
        "enhance.nmf.learning_step": (nmf.Learning(bases[1], jnp.zeros(2)), spectra, 0.5),
        "enhance.nmf.objective": (factors, problem),
        "enhance.nmf.plain": (problem, 3),
        "enhance.nmf.start": (problem,),
        "enhance.nmf.step": (factors, problem),
        **{
            f"enhance.particles.{name}": (KEY, weights) for name in ("blended", "multinomial", "residual", "systematic")
        },
        **{f"enhance.particles.{name}": (KEY, drawn, lambda key: drawn) for name in ("metropolis_hastings", "no_move")},
        **{f"enhance.particles.{name}": (KEY, cloud, motion) for name in ("polyak", "random_walk", "wandering_level")},
        **{f"enhance.particles.{name}": proposing for name in ("posterior_draw", "posterior_sum", "prior_draw")},
        "enhance.particles.normalize_weights": (normal(4),),
        "enhance.stereo.Pairs": (rows, noise.mean),
        "enhance.stereo.conditional": (joint,),
        "enhance.stereo.environment_biases": (mapping, pairs),
        "enhance.stereo.environment_means": (joint, pairs, {"iterations": 2}),
        "enhance.stereo.joint_gmm": (KEY, stereo.Pairs(normal(60, 1), normal(60, 1)), 2, {"iterations": 2}),
        "enhance.stereo.noise_mean": (cepstra, 3),
        "enhance.stereo.splice": (gmm, pairs),
        "hmm.aligned.fit": (by_state, blocks, 2, 0.1),
        "hmm.aligned.start": (blocks, size, 0.1),
        "hmm.aligned.statistics": (by_state, blocks),
        "hmm.aligned.step": (by_state, blocks, 0.1),
        "hmm.baum_welch.fit": (model, [batch], 2, 0.1),
        "hmm.baum_welch.flat_start": (rows, size),
        "hmm.baum_welch.split": (model, 3),
        "hmm.baum_welch.statistics": (model, [batch]),
        "hmm.baum_welch.step": (model, [batch], 0.1),
        "hmm.baum_welch.update": (model, hmm.baum_welch.statistics(model, [batch]), 0.1),
        "hmm.best_words": (loops, normal(2), table),
        "hmm.forward": (loops, table),
        "hmm.mmi.statistics": (model, [sequences], criterion),
        "hmm.mmi.step": (model, [sequences], criterion, 0.1),
        "hmm.mmi.update": (model, hmm.mmi.statistics(model, [sequences], criterion), 0.1),
        "hmm.occupancies": (loops, table),
        "hmm.sum_batches": (_summed_scores, model, [batch]),
        "hmm.viterbi": (loops, table),
        "iterate": (lambda x: (jnp.cos(x), x.sum()), rows, 3),
        "mixtures.em.fit": (gmm, rows, 2),
        "mixtures.em.statistics": (gmm, rows),
        "mixtures.em.step": (gmm, rows, 0.1),
        "mixtures.from_kmeans": (KEY, rows, 2),
        "mixtures.kmeans.fit": (rows[:2], rows, 2),
        "mixtures.kmeans.plus_plus": (KEY, rows, 2),
        "mixtures.kmeans.step": (rows[:2], rows),
        "mixtures.q_gaussian.log_density": (rows, normal(DIM), positive(DIM), jnp.asarray(1.1)),
        "mixtures.q_gaussian.sample": (KEY, normal(DIM), positive(DIM), jnp.asarray(1.1), 4),
        "mixtures.single_gaussian": (rows,),
        "mixtures.variance_floor": (rows,),
        "nnet.Hybrid": (network, rows, jnp.asarray(states), size, 0),
        "nnet.count_parameters": (network,),
        "nnet.factorize": (network, {"ranks": {0: 2}}),
        "nnet.frame_loss": (hybrid, (rows, states)),
        "nnet.ranks_for_budget": (network, [0], 100),
        "nnet.sequence_loss": (hybrid, sequences, {"criterion": criterion}),
        "nnet.singular_values": (network,),
        "sum_over": (jnp.sum, [rows, noise.mean]),
        "waveform": (audio.values, 8000),
    }
    calls = {name: (operator.call, arguments) for name, arguments in without_parameters.items()}
    return modules, calls | {name: (operator.attrgetter(name)(jaxasr), given) for name, given in functions.items()}


def _summed_scores(model, frames, graphs):
    return mixtures.em.Statistics(None, jax.vmap(model.log_likelihood)(frames, graphs).sum(), frames.length.sum())
