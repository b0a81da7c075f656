import csv
import itertools
import shutil
import types

import numpy as np
import pytest

from jaxasr import InputError, benchmark, data, io, waveform
from jaxasr.data._tasks.digits import VOCABULARY

LETTERS = dict(zip(VOCABULARY, "Z123456789O", strict=True))


@pytest.fixture(scope="module")
def aurora(synthetic, tmp_path_factory):
    """AURORA-2's layout, built from synthetic speech. Each test noise has its own utterances."""
    root, random = tmp_path_factory.mktemp("aurora"), np.random.default_rng(0)

    def write(folder, utterances, deviation=0.0):
        (root / "SPEECHDATA" / folder).mkdir(parents=True, exist_ok=True)
        for own in utterances:
            speaker = "".join(chr(65 + byte % 26) for byte in own.speaker.encode())
            samples = np.rint(32768 * (own.clean + random.normal(0, deviation, len(own.clean)))).astype(">i2")
            samples.tofile(root / "SPEECHDATA" / folder / f"{speaker}_{''.join(map(LETTERS.get, own.words))}A.08")

    train, test = synthetic.utterances("train"), synthetic.utterances("test")
    write("TRAIN/CLEAN", train)
    write("TRAIN/MULTI/N2_SNR5", train, 0.01)
    for number in range(1, 3):
        write(f"testc/clean{number}", own := test[number::2][: 2 + number])
        for snr in 20, 15, 10, 5, 0:
            write(f"testc/N{number}_SNR{snr}", own, 0.03 * 10 ** (-snr / 20))
    return root


def test_aurora_is_read_from_its_own_layout(aurora, synthetic):
    task = data.aurora2(aurora)
    (file, *_), condition = (
        sorted((aurora / "SPEECHDATA/testc/N2_SNR5").iterdir()),
        data.Condition("C", "street_mirs", 5),
    )
    first = task.utterances("test", condition)[0]
    np.testing.assert_array_equal(first.audio.values * 32768, np.fromfile(file, ">i2"))
    assert first.words in [own.words for own in synthetic.utterances("test") if len(own.clean) == len(first.clean)]
    assert not {own.speaker for own in task.utterances("train")} & {own.speaker for own in task.utterances("dev")}
    assert abs(task._noises["train", "babble"].clips[0].std() - 0.01) < 1e-3
    with pytest.raises(InputError, match="has no train/clean"):
        data.aurora2(aurora / "SPEECHDATA/testc")


def test_aurora_may_have_flat_training_folders_and_the_other_byte_order(aurora, tmp_path):
    for file in aurora.rglob("*.08"):
        (copy := tmp_path / str(file.relative_to(aurora)).replace("MULTI/", "")).parent.mkdir(
            parents=True, exist_ok=True
        )
        np.fromfile(file, "h").byteswap().tofile(copy)
    flat, nested = data.aurora2(tmp_path).fingerprints, data.aurora2(aurora).fingerprints
    assert (flat["train"], flat["dev"]) == (nested["train"], nested["dev"])


@pytest.mark.slow
def test_auroras_conditions_are_scored_against_their_own_words(aurora, tiny, tmp_path):
    results = benchmark.run(data.aurora2(aurora), "baseline", tmp_path, preset=tiny, progress=False)
    with (tmp_path / "results.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["set"] == "C"]
    for row in rows:
        folder = aurora / f"SPEECHDATA/testc/clean{1 + (row['noise'] == 'street_mirs')}"
        assert int(row["words"]) == sum(len(file.stem.split("_")[1]) - 1 for file in folder.iterdir())
    assert len(rows) == 10 and results.accuracy("baseline", "clean").value > 70
    assert "<audio" not in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_paper_runs_on_aurora_with_set_b_for_set_n(aurora, once, tmp_path):
    root = shutil.copytree(aurora / "SPEECHDATA", tmp_path / "aurora")
    for folder, number in itertools.product([root / "testc/clean1", *root.glob("testc/N1_*")], "1234"):
        shutil.copytree(folder, root / "testb" / folder.name.replace("1", number, 1))
    task = data.aurora2(root)
    found = benchmark.reproduce("particle-filter", task=task, preset=once, protocols="paper", claims="P3")
    words = sum(len(file.stem.split("_")[1]) - 1 for file in root.glob("testb/N*/*"))
    assert (found.claims[0].set, found.claims[0].words) == ("B", words)
    assert not any("shortest clips" in reason for reason in found.protocols["paper"].departures)


def test_a_task_goes_through_tensorflow_datasets_and_back(synthetic, tmp_path):
    pytest.importorskip("tensorflow_datasets")
    builder = data.tfds_builder(task := synthetic.limited(2), tmp_path, ["N"])
    builder.download_and_prepare()
    condition = task.conditions("test", ["N"])[0]
    found = data.from_data_source(builder.as_data_source(split=f"test_N_{condition.noise}_20"))
    for own, expected in zip(found, task.utterances("test", condition), strict=True):
        assert (own.id, own.words, own.speaker) == (expected.id, expected.words, expected.speaker)
        np.testing.assert_array_equal(own.audio().values, expected.audio.values)
    with pytest.raises(InputError, match="unknown column 'audio'"):
        data.from_data_source([{"speech": [1], "text": b"ONE"}], 8000)


TONE = 0.5 * np.sin(np.arange(800) / 5)


class Examples(list):
    features = None


@pytest.mark.parametrize(
    "audio",
    [
        {"array": TONE, "sampling_rate": 22050, "path": None},
        {"array": np.stack([TONE, -TONE]), "sampling_rate": 22050},
        {"bytes": io.encode_wav(waveform(TONE, 22050)), "path": "a.wav"},
        *((TONE * 2**bits).astype(kind) for kind, bits in [("b", 7), ("h", 15), ("q", 15), ("i", 31), ("q", 31)]),
        (TONE * 128 + 128).astype("B"),
    ],
)
def test_a_datasets_audio_has_its_own_rate_and_width_and_a_label_has_its_name(audio):
    source = Examples([{"audio": audio, "label": 1, "speaker_id": 19}])
    labels = pytest.importorskip("tensorflow_datasets").features.ClassLabel(names=["no", "yes"])
    source.features = {"audio": types.SimpleNamespace(sample_rate=22050), "label": labels}
    (found,) = data.from_data_source(source, text="label")
    assert (found.words, found.speaker, found.audio().rate) == (("yes",), "19", 22050)
    np.testing.assert_allclose(found.audio().values, TONE, atol=0.01)


def test_a_real_builders_features_are_read(tmp_path):
    pytest.importorskip("tensorflow", reason="TFDS's Audio feature needs TensorFlow")
    features = pytest.importorskip("tensorflow_datasets").builder("speech_commands", data_dir=tmp_path).info.features
    stored = features.serialize_example({"audio": (TONE * 32768).astype("q"), "label": "stop"})
    source = Examples([features.deserialize_example_np(stored)])
    source.dataset_info = types.SimpleNamespace(features=features)
    (found,) = data.from_data_source(source, text="label")
    assert (found.words, found.audio().rate) == (("stop",), 16000)
    np.testing.assert_allclose(found.audio().values, TONE, atol=1e-4)
