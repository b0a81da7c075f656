import dataclasses
from collections import Counter

import pytest

from jaxasr import InputError, benchmark, models, systems
from jaxasr.decode import MLLR, Adapter, Likeliest
from jaxasr.hmm import HMM
from jaxasr.systems import Stage, System
from jaxasr.systems._builders.q_gmm import FewestErrors

pytestmark = pytest.mark.slow

CALLS = []


class Spy(Adapter):
    def __call__(self, hmm, heard):
        CALLS.append((self.unit, len(heard.frames), heard.transcripts))
        return hmm


@pytest.fixture(scope="module")
def task(synthetic):
    return dataclasses.replace(synthetic, sets={"N": synthetic.sets["N"]})


def spoiled(hmm):
    return HMM(dataclasses.replace(hmm.emissions, means=hmm.emissions.means[::-1]), hmm.self_loops)


def adapting(name, *builders):
    return System(name, stages=[Stage("adaptation", build) for build in builders], oracle=name == "oracle")


@pytest.mark.parametrize(("unit", "sizes"), [("condition", [3]), ("speaker", [2, 1]), ("utterance", [1, 1, 1])])
def test_a_model_adapts_once_for_each_of_its_adapters_units(small, unit, sizes):
    CALLS.clear()
    model = dataclasses.replace(models.load(), adapters=[Spy(unit=unit)])
    model.recognize_all([utterance.audio for utterance in small.utterances("test")[:3]], ["f1", "m1", "f1"])
    assert [(unit, size, None) for size in sizes] == CALLS


def test_adapters_get_each_unit_once_and_no_transcripts(task, once):
    CALLS.clear()
    system = adapting("spy", lambda context: Spy(), lambda context: Spy(unit="utterance"))
    results = benchmark.run(task, ["baseline", system], sets="clean", preset=once)
    conditions = len(task.conditions("dev")) + 1
    assert Counter(CALLS) == {("condition", 8, None): conditions, ("utterance", 1, None): 8 * conditions}
    assert results.hypotheses["spy"] == results.hypotheses["baseline"]


def test_mllr_helps_in_noise_with_either_kind_of_model(task, once):
    results = benchmark.run(task, "baseline,mllr,qgmm+mllr,mllr-oracle", sets="N", preset=once)
    assert results.gain("mllr-oracle", "mllr", "N").value > 0
    assert results.gain("mllr", "baseline", "N").value > 0 and results.gain("qgmm+mllr", "baseline", "N").value > 0
    assert results.run["systems"]["qgmm+mllr"]["recognizer"]["hmm"]["emissions"]["type"] == "QGMM"


def test_both_ways_of_choosing_reject_a_spoiled_model(task, once):
    def choosing(name, kind):
        return adapting(name, lambda context: kind([spoiled(context.hmm), context.hmm]))

    systems = ["baseline", choosing("auto", Likeliest), choosing("oracle", FewestErrors)]
    hypotheses = benchmark.run(task, systems, sets="clean", preset=once).hypotheses
    assert hypotheses["auto"] == hypotheses["oracle"] == hypotheses["baseline"]
    with pytest.raises(InputError, match="put 'oracle' in its name"):
        benchmark.run(task, choosing("honest", FewestErrors), preset=once)


def test_a_choice_among_models_comes_before_mllr_in_either_order(task, once):
    system = adapting("both", lambda context: MLLR(), lambda context: Likeliest([context.hmm]))
    assert list(map(type, systems.assemble(systems.prepare(task, once), system).adapters)) == [Likeliest, MLLR]


def test_an_adapted_system_is_no_fixed_recogniser(task, once):
    with pytest.raises(InputError, match="adapts to its test audio"):
        benchmark.train(task, "mllr", preset=once)


class Unspoil(Adapter):
    def __call__(self, hmm, heard):
        return spoiled(hmm)


def test_the_oracle_chooses_after_adapting(task, once):
    """Spoiling twice restores a model, so the candidate that is worse before adapting is the better one after it."""
    system = adapting("oracle", lambda context: FewestErrors([context.hmm, spoiled(context.hmm)], Unspoil()))
    hypotheses = benchmark.run(task, ["baseline", system], sets="clean", preset=once).hypotheses
    assert hypotheses["oracle"] == hypotheses["baseline"]


def test_the_settings_of_an_hmm_stage_are_tuned_after_adapting(task, tiny):
    stages = [Stage("hmm", lambda context, spoil: spoil(context.hmm), {"spoil": [lambda hmm: hmm, spoiled]})]
    system = System("both", stages=stages) + adapting("undo", lambda context: Unspoil())
    assert systems.tune(systems.prepare(task, tiny), system)[0].choices[0] == {"spoil": spoiled}
