import collections
import importlib.resources
import shutil

import kaldiio
import numpy as np
import pytest

from jaxasr import InputError, data
from jaxasr.data import Condition, active_level
from jaxasr.data._manifest import checksums, matches
from jaxasr.data._tasks.recordings import Recordings, an4_entries

SPLITS = ("train", "dev", "test")


def test_the_splits_have_the_tasks_word_counts(digits):
    counts = collections.Counter(
        (split, utterance.corpus) for split in SPLITS for utterance in digits.utterances(split) for _ in utterance.words
    )
    assert [counts[split, "AN4"] for split in SPLITS] == [686, 122, 373]
    assert [counts[split, "FSDD"] for split in SPLITS] == [2400, 300, 300]
    speakers = [{each.speaker for each in digits.utterances(split) if each.corpus == "AN4"} for split in SPLITS]
    assert len(set.union(*speakers)) == sum(map(len, speakers))


def test_each_fsdd_clip_is_used_once_in_strings_with_a_noise_floor(digits):
    strings = [each for each in digits.utterances("train") if each.corpus == "FSDD"]
    assert set(collections.Counter((each.speaker, word) for each in strings for word in each.words).values()) == {40}
    assert {len(each.words) for each in strings} == set(range(1, 8))
    margins = np.concatenate([np.append(each.clean[:2400], each.clean[-1600:]) for each in strings])
    assert 20 * np.log10(margins.std()) == pytest.approx(-30 - 45, abs=0.1)


def test_set_b_is_for_testing_only(digits):
    counts = [collections.Counter(condition.set for condition in digits.conditions(split)) for split in SPLITS]
    assert counts == [{"clean": 1, "A": 16}, {"clean": 1, "A": 20, "N": 10}, {"clean": 1, "A": 20, "B": 20, "N": 10}]
    with pytest.raises(InputError, match="unknown dev noise 'city'"):
        digits.utterances("dev", Condition("B", "city", 10))


def test_every_condition_has_its_level_and_snr(digits):
    assert all(active_level(each.clean, 8000) == pytest.approx(-30, abs=0.05) for each in digits.utterances("test"))
    few = digits.limited(4)
    for condition in few.conditions("test")[1:]:
        for each in few.utterances("test", condition):
            snr = active_level(each.clean, 8000) - 10 * np.log10(np.mean(each.noise**2))
            assert snr == pytest.approx(condition.snr, abs=0.01)
            assert np.abs(each.audio.values).max() < 1


def test_audio_depends_on_the_seed_and_not_on_what_else_is_mixed(synthetic):
    condition = Condition("A", "babble", 5)
    whole = {each.id: each for each in synthetic.utterances("test", condition)}
    for each in data.synthetic_digits().limited(5).utterances("test", condition):
        np.testing.assert_array_equal(each.audio.values, whole[each.id].clean + whole[each.id].noise)
    assert data.synthetic_digits(1).fingerprints["test"] != synthetic.fingerprints["test"]


def test_stereo_pairs_cover_the_environments_evenly(synthetic):
    pairs, clean = list(synthetic.stereo(3)), synthetic.utterances("train")
    assert [each.id for each in pairs] == [each.id for each in clean] * 3
    assert len({(each.id, each.condition) for each in pairs}) == len(pairs)
    shares = collections.Counter(each.condition for each in pairs)
    assert set(shares) == set(synthetic.conditions("train")[1:]) and np.ptp(list(shares.values())) <= 3
    np.testing.assert_array_equal(pairs[0].clean, clean[0].clean)


def test_the_packaged_speech_is_under_3_mb():
    files = [file for file in importlib.resources.files("jaxasr.data").iterdir() if file.name.startswith("synthetic")]
    assert 0 < sum(len(file.read_bytes()) for file in files) < 3e6


def test_the_manifest_is_the_published_corpus(corpus):
    assert len(checksums()) > 4000 and all(matches(path, (corpus / path).read_bytes()) for path in checksums())


@pytest.fixture
def linked_corpus(corpus, tmp_path):
    for path in checksums():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).symlink_to(corpus / path)
    return tmp_path


def test_a_partial_corpus_names_the_file_and_the_cure(linked_corpus):
    file = linked_corpus / "an4/wav/an4_clstk/fash/an251-fash-b.wav"
    content = file.read_bytes()
    file.unlink()
    with pytest.raises(InputError, match=r"an251-fash-b.wav is missing; .*--download"):
        data.digits(linked_corpus)
    file.write_bytes(content[:5000])
    with pytest.raises(InputError, match=r"an251-fash-b.wav is cut short; .*--download"):
        data.digits(linked_corpus)


def test_transcripts_survive_editors_but_not_lost_lines(corpus, tmp_path):
    shutil.copytree(corpus / "an4/etc", tmp_path / "an4/etc", copy_function=shutil.copyfile)
    file, recordings = tmp_path / "an4/etc/an4_test.transcription", Recordings(tmp_path)
    lines = file.read_bytes().splitlines()
    file.write_bytes(b"\xef\xbb\xbf" + b" \r\n\r\n".join(reversed(lines)))
    assert an4_entries(recordings) == an4_entries(Recordings(corpus))
    assert recordings.altered == ["an4/etc/an4_test.transcription"]
    file.write_bytes(b"\n".join(lines[:-1]))
    with pytest.raises(InputError, match="has no words for"):
        an4_entries(recordings)


def test_kaldiio_reads_the_exported_audio_exactly(synthetic, tmp_path):
    task = synthetic.limited(3)
    folder = data.export(task, tmp_path, sets=["B"])[-1]
    utterances, loaded = task.utterances("test", Condition("B", "hiss", 0)), kaldiio.load_scp(str(folder / "wav.scp"))
    assert folder.name == "B-hiss-0" and list(loaded) == sorted(each.id for each in utterances)
    for each in utterances:
        np.testing.assert_array_equal(loaded[each.id][1] / 32768, each.audio.values)
    assert (folder / "text").read_text().splitlines() == [" ".join([each.id, *each.words]) for each in utterances]
    assert data.export(task, tmp_path, sets=["B"])[-1] == folder
    with pytest.raises(InputError, match="not an export of this audio"):
        data.export(synthetic.limited(2), tmp_path, sets=["B"])


def test_augmenting_adds_only_the_scarce_training_speakers(digits):
    before, task = digits.utterances("train"), digits.augmented([0.8])
    originals, copies = [each for each in before if each.corpus == "AN4"], task.utterances("train")[len(before) :]
    assert [each.words for each in copies] == [each.words for each in originals]
    np.testing.assert_allclose([each.seconds for each in copies], [each.seconds / 0.8 for each in originals], atol=1e-3)
    assert task.utterances("dev") == digits.utterances("dev") and task.utterances("test") == digits.utterances("test")


def test_rotated_conditions_share_out_the_same_mixtures(synthetic):
    task, conditions = synthetic.rotated(5), synthetic.conditions("test", "B")
    ids = [[utterance.id for utterance in task.references("test", condition)] for condition in conditions]
    everyone = {utterance.id: index for index, utterance in enumerate(synthetic.utterances("test"))}
    assert {name for some in ids for name in some} == set(everyone)
    assert {len(some) for some in ids} == {-(-len(everyone) // 5)}
    mixed = task.utterances("test", conditions[1])[1]
    np.testing.assert_array_equal(mixed.noise, synthetic.utterances("test", conditions[1])[everyone[mixed.id]].noise)
    assert [task.fingerprints[split] == synthetic.fingerprints[split] for split in ("train", "test")] == [True, False]
