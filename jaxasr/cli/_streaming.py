"""Printing the words of audio as it arrives."""

import json
from collections.abc import Iterable, Sequence

import numpy as np

from jaxasr.cli._messages import say
from jaxasr.cli._writing import json_record
from jaxasr.hmm import WordSpan
from jaxasr.models import Stream


def follow(key: str, stream: Stream, chunks: Iterable[np.ndarray], form: str) -> None:
    """Print all the words so far whenever they change, and the final ones last."""
    lines, said = _Lines(key, form), list[str]()
    for chunk in chunks:
        spans = stream.feed(chunk)
        if (words := [span.word for span in spans]) != said:
            lines.show(spans, final=False)
        lines.settle(settled := stream.take_settled())
        said = words[len(settled) :]
    lines.show(stream.finish(), final=True)
    if not stream.complete:
        say(f"warning: {key} ends in no sentence of the grammar, so this is its best partial result")


class _Lines:
    """Every line repeats the settled words, so they are formatted once and kept."""

    def __init__(self, key: str, form: str) -> None:
        self._key, self._form, self._text, self._records = key, form, "", ""

    def settle(self, spans: Sequence[WordSpan]) -> None:
        text, records = self._continuation(spans)
        self._text, self._records = self._text + text, self._records + records

    def show(self, spans: Sequence[WordSpan], *, final: bool) -> None:
        """Print the settled words, followed by these."""
        text, records = self._continuation(spans)
        if self._form == "json":
            parts = [f'{{"id": {_json(self._key)}, "text": "', self._text, text, '", "words": [']
            parts += [self._records, records, f'], "final": {_json(final)}}}\n']
        else:
            parts = [f"{self._key}\t", self._text, text, "\n"]
        print(*parts, sep="", end="", flush=True)

    def _continuation(self, spans: Sequence[WordSpan]) -> tuple[str, str]:
        """What these words add to the text, and to JSON's list of words."""
        record, follows = json_record(self._key, spans), bool(self._text and spans)
        if self._form == "json":
            return " " * follows + _json(record["text"])[1:-1], ", " * follows + _json(record["words"])[1:-1]
        return " " * follows + record["text"], ""


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
