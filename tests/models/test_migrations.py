"""What releases 1ad3458 and 4a6c643 stored opens today. Each wrote its own fixtures, and recognised its own `words`."""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest
import surface

from jaxasr import InputError, benchmark, data, models, systems
from jaxasr.core._trees import _fields, from_outline
from jaxasr.io.migrations import FORMAT_VERSION, migrated_outline
from jaxasr.models._registry import stored_code, stored_name

HERE = Path(__file__).parent
SIZES = {"speech.components": 4, "stereo.components": 2, "nmf.bases": 1, "nmf.updates": 2, "gmm.states_per_word": 6}
SIZES |= {"gmm.components": 1, "gmm.iterations": 2, "run.copies": 1, "run.speeds": (), "run.search": False}
PRESET = systems.Settings("fixture", SIZES | {"run.utterances": 4, "learning.seconds": 8})


def fixture(name):
    return json.loads((HERE / name).read_text("utf-8"))


@pytest.mark.parametrize("version", [1, 2])
def test_every_name_that_a_release_could_store_gets_todays_fields(version):
    for name, fields in fixture(f"names-{version}.json").items():
        if fields is None:
            assert inspect.isfunction(stored_code(name))
        else:
            outline = migrated_outline({"class": name, "fields": dict.fromkeys(fields, "")}, version)
            assert set(outline["fields"]) == set(_fields(stored_code(outline["class"]))), name


def test_every_public_module_of_the_methods_has_a_stored_name():
    packages = "features", "mixtures", "hmm", "enhance", "enhance.nmf", "enhance.particles", "enhance.stereo", "nnet"
    for name, value in surface.exports():
        if (
            name.rpartition(".")[0].removeprefix("jaxasr.") in packages
            and inspect.isclass(value)
            and dataclasses.is_dataclass(value)
        ):
            assert stored_code(stored_name(value)) is value


def test_todays_format_is_read_strictly():
    outline = {"class": "hmm.WholeWords", "fields": {"vocabulary": {"tuple": ["A"]}, "states_per_word": 2}}
    assert from_outline(migrated_outline(outline, 1), {}, stored_code).language_model is None
    with pytest.raises(ValueError, match="has the fields"):
        from_outline(migrated_outline(outline, FORMAT_VERSION), {}, stored_code)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.filterwarnings("ignore:.*without those enhancers")
def test_every_system_finds_its_parts_in_an_old_model_also_once_it_is_saved_again(version, tmp_path):
    models.load(HERE / f"parts-{version}.safetensors").save(tmp_path / "again")
    model = models.load(tmp_path / "again")
    assert all("." in name for name in model.record["preset"].keys() - {"name"})
    for system in fixture(f"words-{version}.json").keys() - {"baseline"}:
        assert model.with_system(system).enhances
    with pytest.raises(InputError, match="does not hold"):
        dataclasses.replace(model, record={"preset": model.record["preset"] | {"run.copies": 2}}).with_system("jgmm")


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.filterwarnings("ignore:.*without those enhancers")
def test_an_old_model_recognises_the_words_that_its_release_did(version, synthetic):
    """Format 1's model has the default `nmf.updates`, since its release added NMF with that whatever the preset."""
    noisy = [one.audio for one in synthetic.utterances("test", data.Condition("A", "engine", 5))[:3]]
    model, expected = models.load(HERE / f"parts-{version}.safetensors"), fixture(f"words-{version}.json")
    for system, sentences in expected.items():
        found = model.with_system(system).recognize_all(noisy)
        assert [" ".join(span.word for span in spans) for spans in found] == sentences, system


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_run_folder_is_known_as_the_same_run_or_as_another(version, synthetic, tmp_path, monkeypatch):
    def accepted(*_):
        raise InterruptedError

    monkeypatch.setattr("jaxasr.benchmark._runner.tune", accepted)
    record = fixture(f"run-{version}.json") | {"data": systems.prepare(synthetic, PRESET).task.fingerprints}
    (tmp_path / "run.json").write_text(json.dumps(record))  # The digests follow the decoder's rounding.
    with pytest.raises(InterruptedError):
        benchmark.run(synthetic, "baseline", tmp_path, sets="clean", preset=PRESET)
    with pytest.raises(InputError, match="differs in its settings"):
        benchmark.run(synthetic, "baseline", tmp_path, sets="clean", preset=PRESET.changed({"gmm.components": 3}))
