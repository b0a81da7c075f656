import json

import numpy as np
import pytest

from jaxasr import data, models
from jaxasr.cli._streaming import follow
from jaxasr.cli._writing import FORMS, json_record
from jaxasr.decode import beam


@pytest.fixture(scope="module")
def model():
    return models.load().with_search(tokens=32)


@pytest.fixture(scope="module")
def chunks():
    samples = np.concatenate([one.clean for one in data.synthetic_digits().utterances("test")[:12]])
    return np.array_split(samples, 40)


@pytest.fixture(scope="module")
def unforgetting(model, chunks):
    """The words after each chunk and at the end, read off the path through all the frames."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(beam.Online, "take_settled", lambda _: None)
        stream = model.stream(8000)
        return [*map(stream.feed, chunks), stream.finish()]


def test_settled_words_never_change_and_their_frames_are_dropped(model, chunks, unforgetting):
    stream, taken = model.stream(8000), []
    for number, (chunk, expected) in enumerate(zip(chunks, unforgetting, strict=False)):
        assert taken + stream.feed(chunk) == expected and len(stream._search.path()[0].words) < 1200
        taken += stream.take_settled() if number % 20 == 19 else []
    assert taken + stream.finish() == unforgetting[-1] and taken[-1].end > 12


@pytest.mark.parametrize("form", ["text", "json"])
def test_every_line_has_all_the_words_so_far(model, chunks, unforgetting, form, capsys):
    follow('"é', model.stream(8000), chunks, form)
    expected, said = [], []
    for spans in unforgetting:
        if (final := spans is unforgetting[-1]) or said != (said := [span.word for span in spans]):
            record = json.dumps(json_record('"é', spans) | {"final": final}, ensure_ascii=False) + "\n"
            expected.append(record if form == "json" else FORMS[form]('"é', spans))
    assert capsys.readouterr().out == "".join(expected)
