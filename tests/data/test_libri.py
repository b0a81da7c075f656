import collections

import numpy as np
import pytest

from jaxasr import data, systems


@pytest.fixture(scope="module")
def libri(corpus):
    return data.libri(corpus)


def test_the_splits_and_the_lexicon_are_those_of_the_definition(libri):
    splits = {split: libri.utterances(split) for split in ("train", "dev", "test")}
    sizes = [(len(every), sum(len(one.words) for one in every)) for every in splits.values()]
    assert sizes == [(1091, 38418), (201, 7137), (227, 7211)] and len(libri.vocabulary) == 6671
    assert {one.speaker for one in splits["dev"]} == {"332", "3526", "7859"}
    assert libri.lexicon["THE"] == [("DH", "AH"), ("DH", "IY")] and libri.language_model.order == 3
    assert len(splits["test"][0].clean) == round(splits["test"][0].seconds * 16000)


def test_a_first_look_trains_on_half_an_hour_of_every_speaker(libri):
    quick, standard = (systems.prepare(libri.for_set("clean"), preset) for preset in ("quick", "standard"))
    train = quick.task.utterances("train")
    assert sum(one.seconds for one in train) == pytest.approx(1800, rel=0.1)
    assert len({one.speaker for one in train}) == 20 and len(standard.task.utterances("train")) == 1091


def test_each_utterance_is_in_the_room_once_at_its_own_snr(libri):
    room = libri.for_set("room")
    snrs = {one.id: where.snr for where in room.conditions("test") for one in room.references("test", where)}
    assert [snrs[name] for name in sorted(snrs)] == ([20, 15, 10, 5] * 57)[:227]
    few = room.limited(4)
    for where in few.conditions("test"):
        (one,), (again,) = few.utterances("test", where), few.utterances("test", where)
        level = data.active_level(one.clean, 16000) - 10 * np.log10(np.mean(one.noise**2))
        assert level == pytest.approx(where.snr, abs=0.3) and (one.audio.values == again.audio.values).all()
    copies = collections.Counter(one.condition.snr for _, one in zip(range(8), room.stereo(4), strict=False))
    assert copies == {20: 2, 15: 2, 10: 2, 5: 2}
