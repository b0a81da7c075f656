"""Writing what a command makes of each recording, and printing its words."""

import hashlib
import io
import json
import re
import urllib.parse
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxasr.cli._replacing import require_free
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.data import Recording
from jaxasr.hmm import WordSpan
from jaxasr.io import ctm, mlf_entry, write_ark, write_htk
from jaxasr.io.files import write_atomically
from jaxasr.models import Hypothesis, Segment

HTK_SUFFIXES = (".htk", ".mfc", ".fea", ".fbk")
_LONGEST_NAME = 200


class Destination:
    """One file, an archive, or a folder with a file for each id. All names are checked before any work."""

    def __init__(
        self, out: str, form: str | None, forms: Sequence[str], ids: Sequence[str], inputs: Iterable[Any], force: bool
    ) -> None:
        self._out, self._force, suffix = Path(out), force, Path(out).suffix.lower()
        named = "htk" if suffix in HTK_SUFFIXES else {form.lower(): form for form in forms}.get(suffix[1:], suffix[1:])
        archives = ["ark"] * ("npy" in forms)
        if named in (*forms, *archives) and not self._out.is_dir():
            if form not in (None, named):
                raise InputError(f"--format is {form}, but the output is {out}; leave --format out")
            if len(ids) > 1 and named != "ark":
                cure = "give a folder" + " or an .ark file" * bool(archives)
                raise InputError(f"{out} cannot hold {len(ids)} recordings; {cure}")
            self.form, self._paths = named, dict.fromkeys(ids, self._out)
        elif suffix and not (self._out.is_dir() or out.endswith("/")):
            endings = ", .".join([*forms, *archives])
            raise InputError(f"cannot write {suffix} files; end {out} with .{endings}, or with / for a folder")
        else:
            self.form = form or forms[0]
            self._paths = {key: self._out / f"{_file_name(key)}.{self.form}" for key in ids}
        outputs = {*self._paths.values(), *[self._out.with_suffix(".scp")] * (self.form == "ark")}
        require_free(outputs, inputs, force)

    def path(self, key: str) -> Path:
        """It is checked again, because two ids may be one name on a disk that ignores letter case."""
        require_free([self._paths[key]], [], self._force)
        return self._paths[key]

    def write_features(self, results: Iterable[tuple[str, Frames]], **htk: Any) -> None:
        if self.form == "ark":
            write_ark(self._out, _not_empty(results), self._out.with_suffix(".scp"))
            return
        for key, frames in results:
            if self.form == "htk":
                write_htk(self.path(key), frames, **htk)
            else:
                np.save(buffer := io.BytesIO(), frames.unpadded())
                write_atomically(self.path(key), buffer.getvalue())


def _not_empty(results: Iterable[Any]) -> Iterable[Any]:
    """An earlier archive is not replaced by one that holds nothing."""
    count = 0
    for result in results:
        count += 1
        yield result
    if not count:
        raise InputError("no recording could be read, so nothing was written; see above")


def _file_name(key: str) -> str:
    """Different ids get different names, and none leaves the folder."""
    name = re.sub(
        r"[^\w .,+=@()-]|^\.", lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode(errors="replace")), key
    )
    if len(encoded := name.encode()) <= _LONGEST_NAME:
        return name
    return f"{encoded[: _LONGEST_NAME - 20].decode(errors='ignore')}-{hashlib.sha256(encoded).hexdigest()[:16]}"


def _text(key: str, spans: Sequence[WordSpan]) -> str:
    return f"{key}\t{' '.join(span.word for span in spans)}\n"


def _unspaced(text: str) -> str:
    return re.sub(r"\s", lambda found: urllib.parse.quote(found[0]), text)


def segment_lines(key: str, found: Sequence[Segment], form: str) -> str:
    if form == "json":
        return json.dumps({"id": key, "segments": [one._asdict() for one in found]}, ensure_ascii=False) + "\n"
    name = _unspaced(key)
    return "".join(f"{name}-{number:05} {name} {one.start:.2f} {one.end:.2f}\n" for number, one in enumerate(found))


class TimeMarks:
    """Collects CTM's lines, which must be sorted. A segment's words are put on its recording's clock."""

    def __init__(self, recordings: Iterable[Recording]) -> None:
        self._recordings, self._words = {one.id: one for one in recordings}, list[Any]()

    def add(self, key: str, spans: Sequence[WordSpan], confidences: Sequence[float] | None = None) -> None:
        own = self._recordings[key]
        for place, (word, start, end) in enumerate(spans):
            confidence = confidences[place] if confidences else None
            self._words.append((*(own.track or (key, "1")), own.start + start, own.start + end, word, confidence))

    def text(self) -> str:
        return ctm(self._words)


def json_record(key: str, spans: Sequence[WordSpan]) -> dict[str, Any]:
    return {"id": key, "text": " ".join(span.word for span in spans), "words": [span._asdict() for span in spans]}


def _json(key: str, spans: Sequence[WordSpan]) -> str:
    return json.dumps(json_record(key, spans), ensure_ascii=False) + "\n"


def ranked(key: str, found: Sequence[Hypothesis], form: str, *, listed: bool) -> str:
    """The best hypothesis or, if `listed`, all of them."""
    best = found[0]
    if form == "json":
        record = {"id": key, **_described(best), "complete": best.complete}
        return (
            json.dumps(record | ({"nbest": list(map(_described, found))} if listed else {}), ensure_ascii=False) + "\n"
        )
    return "".join(FORMS[form](key, one.words) for one in found)


def _described(found: Hypothesis) -> dict[str, Any]:
    pairs = zip(found.words, found.confidences, strict=True)
    words = [span._asdict() | {"confidence": round(value, 4)} for span, value in pairs]
    return {"text": " ".join(span.word for span in found.words), "words": words, "score": round(found.score, 3)}


FORMS: dict[str, Callable[[str, Sequence[WordSpan]], str]] = {
    "text": _text,
    "json": _json,
    "mlf": mlf_entry,
}
