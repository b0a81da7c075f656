"""What the stages and the presets of release 1ad3458 did must still give the same result."""

import equinox as eqx
import pytest

from jaxasr import InputError, benchmark, chain, systems
from jaxasr.systems import legacy


def test_the_old_presets_and_their_fields_stand_for_the_new_settings(small, once):
    assert all(
        systems.preset_settings(old).values == systems.PRESETS[name].values for name, old in benchmark.PRESETS.items()
    )
    assert systems.preset_settings(benchmark.Preset(nmf_bases=7)).of(systems.NMFSettings).bases == 7
    with pytest.raises(InputError, match="above 0"):
        benchmark.Preset(components=0)
    results = benchmark.ablate(small, settings={"preset.components": [2]}, sets="clean", preset=once)
    assert results.recognizers["baseline+preset.components=2"].hmm.emissions.means.shape[1] == 2


@pytest.mark.slow
def test_a_stage_can_call_every_method_of_its_workbench(small, once):
    preset = benchmark.Preset(**legacy.flat(once))

    def front_end(bench):
        assert isinstance(bench, benchmark.Workbench) and bench.preset == preset
        assert bench.speech_model(4).means.shape == (4, 23) and bench.speech_transitions(4).shape == (4, 4)
        assert sum(len(noisy) for _, noisy in bench.stereo().values()) == 2 * len(small.utterances("train"))
        return chain()

    def retrained(bench):
        assert sum(int((frames.length > 0).sum()) for frames, _ in bench.training_batches()) == len(
            small.utterances("train")
        )
        assert bench.topology.vocabulary == small.vocabulary
        hmm = bench.retrain(bench.hmm)
        assert not eqx.tree_equal(hmm, bench.hmm)
        return hmm

    system = benchmark.System("old", stages=[benchmark.Stage("log-mel", front_end), benchmark.Stage("hmm", retrained)])
    assert benchmark.run(small, system, sets="clean", preset=preset).accuracy("old", "clean").value > 80
