"""There is one way from a system to a recogniser, so the benchmark and users' models get the same one."""

import dataclasses
import warnings
from pathlib import Path

import equinox as eqx
import jax
import pytest

from jaxasr import InputError, benchmark, chain, enhance, hmm, io, models, systems
from jaxasr.core import _trees
from jaxasr.systems import SYSTEMS, Stage, System, _builders
from jaxasr.systems._evaluation import tuning as _tuning

COMPOSED = {"uncertainty": "splice+uncertainty"}
# test_builders.py trains the systems with acoustic models of their own, and test_an4.py the mask.
NAMES = [
    COMPOSED.get(name, name)
    for name, system in SYSTEMS.items()
    if name != "mask" and not any(stage.at == "model" for stage in system.stages)
] + ["subtraction+vts", "nmf-ends+kalman"]


@pytest.fixture(scope="module", autouse=True)
def untuned():
    """Tuning and learning change no stage's size, and would take minutes here."""
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.filterwarnings("error", ".*needs the part")
        patch.setattr(
            _tuning, "tune_penalty", lambda context, pipelines, label: [pipelines[0]._replace(accuracies={"A": 0})]
        )
        patch.setattr(_builders.learned, "learn", lambda context, build, start, optimizer, **settings: start)
        yield


def same(one, other):
    return _trees.fingerprint(jax.device_get(one)) == _trees.fingerprint(jax.device_get(other))


@pytest.mark.slow
def test_every_way_to_a_system_gives_the_same_stages_and_arrays(small, once, tmp_path, monkeypatch):
    small = dataclasses.replace(small, _speech={split: part[:12] for split, part in small._speech.items()})
    once = once.changed({"gmm.iterations": 1, "speech.components": 8})
    needs_data = [name for name in NAMES if systems.system(name).trains_model or name.startswith("qgmm")]
    added = [name for name in NAMES if name not in needs_data and "oracle" not in name]
    models.train(small, preset=once, also=added).save(tmp_path / "base")
    base, utterance = models.load(tmp_path / "base"), small.utterances("dev")[0]
    monkeypatch.setattr(systems, "learn_parts", lambda *_: [])  # Only the base's are needed.
    for name in NAMES:
        oracle, pipeline = "oracle" in name, systems.assemble(systems.prepare(small, once), systems.system(name))
        audio = utterance.sources if oracle and not pipeline.adapters else utterance.audio
        assert eqx.filter_eval_shape(pipeline.recognizer.front_end, audio, jax.random.key(0)).values.shape[1] == 39
        assert pipeline.adapters or same(benchmark.train(small, name, preset=once), pipeline.recognizer), name
        if not oracle:
            trained = models.train(small, name, preset=once)
            assert same((trained.recognizer, trained.adapters), pipeline[:2]), name
        if name in added:
            base.with_system(name).save(tmp_path / "added")
            model = models.load(tmp_path / "added")
            assert same((model.recognizer, tuple(model.adapters)), pipeline[:2]), name
        elif not oracle:
            with pytest.raises(InputError, match=f"needs training data.*jaxasr train --system {name}"):
                base.with_system(name)
    assert len(added) > 25


@pytest.mark.parametrize(("at", "size", "shape"), [("log-mel", 4, (4, 23)), ("cepstra", None, (16, 13))])
def test_a_part_is_found_by_its_size_and_its_features_or_its_lack_names_the_cure(small, once, at, size, shape):
    found = []
    system = System(
        "mine", stages=[Stage(at, lambda context: found.append(systems.speech_model(context, size)) or chain())]
    )
    with pytest.raises(InputError, match=r"mine needs the part 'speech model'.*also=\['mine'\]"):
        models.train(small, preset=once).with_system(system)
    models.train(small, preset=once, also=[system]).with_system(system)
    assert found[-1].means.shape == shape


def test_kalman_on_the_packaged_model_has_the_benchmarks_sizes():
    (stage,) = (
        one for one in models.load().with_system("kalman").recognizer.front_end.stages if type(one) is enhance.Tracked
    )
    sizes = [
        len(leaf.means) for leaf in jax.tree.leaves(stage, lambda one: hasattr(one, "means")) if hasattr(leaf, "means")
    ]
    assert sizes == [256, 768]


def test_a_model_of_format_1_says_what_stands_in_for_a_part_that_it_lacks():
    model = models.load(Path(__file__).parents[1] / "models" / "model-1.safetensors")
    assert model.with_system("vts").enhances
    with pytest.warns(UserWarning, match="components=12.*gets the one with 4 components"):
        assert model.with_system("kalman").enhances


def test_a_language_model_is_used_without_a_lexicon(small, once, tmp_path):
    grams = "".join(
        f"{-0.5 if word in ('ONE', '</s>') else -99} {word}\n" for word in (*small.vocabulary, "<s>", "</s>")
    )
    (tmp_path / "lm").write_text(f"\\data\\\nngram 1={len(small.vocabulary) + 2}\n\n\\1-grams:\n{grams}\n\\end\\\n")
    task, audio = dataclasses.replace(small, language_model=io.read_arpa(tmp_path / "lm")), small.utterances("test")
    plain, weighted = (benchmark.train(one, preset=once) for one in (small, task))
    assert isinstance(weighted.topology, hmm.WholeWords)
    utterance = next(one for one in audio if "ONE" not in one.words)
    assert weighted(utterance.audio).score < plain(utterance.audio).score - 100
