"""The systems that train more than the baseline does: the GMM chain, networks, learned stages, and the best."""

import dataclasses

import numpy as np
import pytest

from jaxasr import InputError, benchmark, models, nnet, systems
from jaxasr.core import _trees
from jaxasr.systems import Stage, System

pytestmark = pytest.mark.slow

PHONES = (
    "ZERO Z IH R OW, OH OW, ONE W AH N, TWO T UW, THREE TH R IY, FOUR F AO R, FIVE F AY V, SIX S IH K S, "
    "SEVEN S EH V AH N, EIGHT EY T, NINE N AY N"
)
LEXICON = {word: (tuple(phones),) for word, *phones in map(str.split, PHONES.split(","))}


def assert_can_be_saved(results, folder):
    for name, recognizer in results.recognizers.items():
        models.save_tree(folder / name, recognizer)
        assert _trees.fingerprint(models.load_tree(folder / name)) == _trees.fingerprint(recognizer)


def test_the_gmm_chain_recognises_and_counts_what_it_cannot_align(small, tiny, tmp_path):
    first, *others = small._speech["train"]
    speech = {**small._speech, "train": [dataclasses.replace(first, words=("SEVEN",) * 14), *others]}
    task = dataclasses.replace(small, _speech=speech, lexicon=LEXICON, sets={})
    with pytest.warns(UserWarning, match=r"skipped 1 (train )?utterance") as caught:
        results = benchmark.run(task, "tri,gmm-fbmmi,tdnn", preset=tiny)
    assert any(f"transcripts of {first.id}, which cannot be aligned" in str(warning.message) for warning in caught)
    assert all(results.accuracy(name, "clean").value > 70 for name in results.systems)
    assert_can_be_saved(results, tmp_path)
    with pytest.raises(InputError, match="has no lexicon"):
        benchmark.train(small, "mono", preset=tiny)


def test_networks_train_halve_and_take_any_front_end(small, once, tmp_path):
    sizes = once.changed({"dnn.batch_frames": 128, "dnn.learning_rate": 0.005, "dnn.rounds": 2})
    results = benchmark.run(small, "dnn,subtraction+svd3-bmmi,best,tdnn", sets="clean", preset=sizes)
    full, low = (nnet.count_parameters(results.recognizers[name].hmm.emissions.network) for name in results.systems[:2])
    assert low <= 0.55 * full and all(results.accuracy(name, "clean").value > 70 for name in results.systems)
    assert_can_be_saved(results, tmp_path)

    def linear(context):
        return systems.train_network(context, lambda inputs, states: nnet.MLP(inputs, [], states, key=context.key))

    own = System("linear", stages=[Stage("model", linear)], multi_condition=True)
    assert benchmark.run(small, own, sets="clean", preset=sizes).accuracy("linear", "clean").value > 70


def test_model_domain_vts_beats_the_baseline_in_noise(small, once):
    results = benchmark.run(small, "baseline,vts-model", sets="A", preset=once)
    assert results.gain("vts-model", "baseline", "A").value > 0


def test_the_neural_tracker_starts_as_vts_and_a_saved_model_holds_it(small, once, tmp_path):
    context, neural = systems.prepare(small, once), systems.system("vts-neural")
    noisy = small.utterances("test", small.conditions("test", "N")[-1])[:2]

    def features(front_end):
        return np.concatenate([one.unpadded() for one in context.after(front_end).frames(noisy)])

    static = features(systems.build_front_end(context, systems.system("vts")))
    untrained = features(systems.build_front_end(context, neural, [{"rounds": 0, "rate": 0}]))
    np.testing.assert_allclose(untrained, static, atol=0.02)
    models.train(small, preset=once, also=["vts-neural"]).save(tmp_path / "model")
    trained = features(models.load(tmp_path / "model").with_system("vts-neural").recognizer.front_end)
    assert np.abs(trained - static).mean() > 0.1


@pytest.mark.parametrize("name", ["nmf-learned", "pf-learned", "jgmm-mmi"])
def test_learning_lowers_the_loss(name, small, tiny, monkeypatch, tmp_path):
    losses, fit = [], nnet.fit

    def recorded(start, loss, optimizer, batches, development, rounds, key):
        """Seconds of speech teach nothing general, so the loss is that of what it trains on."""
        best, losses[:] = fit(start, loss, optimizer, lambda _: batches(0), batches(0), 4, key=key)
        return best, losses

    monkeypatch.setattr(nnet, "fit", recorded)
    front_end = systems.build_front_end(systems.prepare(small, tiny), systems.system(name))
    assert losses[-1] < losses[0]
    models.save_tree(tmp_path / name, front_end)
