import numpy as np
import pytest

from jaxasr import InputError, data


@pytest.fixture(scope="module")
def an4(corpus):
    return data.an4(corpus)


def test_the_splits_are_those_of_the_definition(an4):
    splits = train, dev, test = [an4.utterances(split) for split in ("train", "dev", "test")]
    assert (len(train), len(dev), len(test), sum(len(own.words) for own in test)) == (810, 138, 130, 773)
    speakers = [{own.speaker for own in split} for split in splits]
    assert sorted(speakers[0] | speakers[1])[::7] == sorted(speakers[1]) and len(set.union(*speakers)) == 84


def test_the_room_has_its_snrs_and_a_talker_straight_ahead(an4):
    few, (clean, *conditions) = an4.limited(3), an4.conditions("test")
    assert [own.snr for own in conditions] == [9, 6, 3, 0, -3, -6]
    for condition in conditions:
        for dry, heard in zip(few.utterances("test", clean), few.utterances("test", condition), strict=True):
            snr = data.active_level(heard.clean, 16000) - 10 * np.log10(np.mean(heard.noise**2))
            assert snr == pytest.approx(condition.snr, abs=0.1) and len(heard.clean) == len(dry.clean)
            np.testing.assert_allclose(heard.binaural.values.mean(1), heard.audio.values, atol=1e-4)
            assert np.corrcoef(heard.ears[0].T)[0, 1] > max(np.corrcoef(heard.ears[1].T)[0, 1], 0.7)
    again = an4.for_set("room").limited(3).utterances("test", condition)[-1]
    np.testing.assert_array_equal(again.audio.values, heard.audio.values)
    with pytest.raises(InputError, match="unknown set"):
        an4.for_set("A")
