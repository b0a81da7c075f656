import dataclasses

import pytest
from jaxasr.benchmark._adapters import FewestErrors, Likeliest

from jaxasr import InputError, benchmark
from jaxasr.benchmark import Adapter, Stage, System
from jaxasr.hmm import HMM

CALLS = []


class Spy(Adapter):
    def __call__(self, hmm, heard):
        CALLS.append((self.unit, len(heard.frames), heard.transcripts))
        return hmm


@pytest.fixture(scope="module")
def once(tiny):
    return dataclasses.replace(tiny, search=False)


@pytest.fixture(scope="module")
def task(synthetic):
    return dataclasses.replace(synthetic, sets={"N": synthetic.sets["N"]})


def adapting(name, *builders):
    return System(name, stages=[Stage("adaptation", build) for build in builders])


def test_adapters_get_each_unit_once_and_no_transcripts(task, once):
    system = adapting("spy", lambda bench: Spy(), lambda bench: Spy(unit="utterance"))
    results = benchmark.run(task, ["baseline", system], sets="clean", preset=once)
    conditions = len(task.conditions("dev")) + 1
    assert [*CALLS[:9]] * conditions == CALLS and CALLS[:9] == [("condition", 8, None), *[("utterance", 1, None)] * 8]
    assert results.hypotheses["spy"] == results.hypotheses["baseline"]


def test_mllr_helps_in_noise_with_either_kind_of_model(task, once):
    results = benchmark.run(task, "baseline,mllr,qgmm+mllr", sets="N", preset=once)
    assert results.gain("mllr", "baseline", "N").value > 0 and results.gain("qgmm+mllr", "baseline", "N").value > 0
    assert results.run["systems"]["qgmm+mllr"]["recognizer"]["hmm"]["emissions"]["type"] == "QGMM"


def test_both_ways_of_choosing_reject_a_spoiled_model(task, once):
    def choosing(name, kind):
        def build(bench):
            spoiled = dataclasses.replace(bench.hmm.emissions, means=bench.hmm.emissions.means[::-1])
            return kind([HMM(spoiled, bench.hmm.self_loops), bench.hmm])

        return adapting(name, build)

    systems = ["baseline", choosing("auto", Likeliest), choosing("oracle", FewestErrors)]
    hypotheses = benchmark.run(task, systems, sets="clean", preset=once).hypotheses
    assert hypotheses["auto"] == hypotheses["oracle"] == hypotheses["baseline"]
    with pytest.raises(InputError, match="put 'oracle' in its name"):
        benchmark.run(task, choosing("honest", FewestErrors), preset=once)


def test_a_choice_among_models_comes_before_mllr_in_either_order(task, once):
    bench = benchmark._runner.workbench(task, once, False)
    system = adapting("both", lambda bench: benchmark.MLLR(), lambda bench: Likeliest([bench.hmm]))
    assert list(map(type, benchmark._assembly.assemble(bench, system, [{}, {}])[1])) == [Likeliest, benchmark.MLLR]


def test_an_adapted_system_is_no_fixed_recogniser(task, once):
    with pytest.raises(InputError, match="adapts to its test audio"):
        benchmark.train(task, "mllr", preset=once)
