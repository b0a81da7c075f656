"""The command that estimates a language model."""

from collections.abc import Sequence
from pathlib import Path

from jaxasr import hmm, io
from jaxasr.cli._messages import say
from jaxasr.cli._replacing import require_free
from jaxasr.core._errors import InputError, some
from jaxasr.core._writing import Spellings, lacks_spaces
from jaxasr.io.text import read_lines, split_words

_TABLES = ".csv", ".tsv", ".json", ".jsonl"
_TRANSCRIPTS = ".trn", ".mlf", ".ctm", ".transcription", ".trans.txt"
_HELD_OUT, _MOST_HELD_OUT = 10, 5000


def lm(inputs: list[str], out: str, order: int, vocabulary: str | None, test: str | None, force: bool) -> None:
    require_free([out], [*inputs, vocabulary, test], force)
    words = None if vocabulary is None else _words(vocabulary)
    sentences, tested = (_spelled(_sentences(names), words) for names in (inputs, [test] if test else []))
    model = hmm.kneser_ney(sentences, order, vocabulary=words)
    io.write_arpa(out, model)
    sizes = f"{len(model.vocabulary):,} words and {len(model.table):,} n-grams"
    print(f"{out}: order {order}, {sizes}, from {len(sentences):,} sentences")
    if words is not None and (unknown := [word for sentence in sentences for word in sentence if word not in words]):
        print(f"{len(unknown):,} words of the text are outside the vocabulary, and count as <unk>: {some(unknown)}")
    if tested:
        print(_perplexity(model, tested, str(test)))
    elif len(sentences) >= _HELD_OUT:
        del model  # Its memory is needed for the second one.
        step = max(_HELD_OUT, len(sentences) // _MOST_HELD_OUT)
        rest = [sentence for number, sentence in enumerate(sentences, 1) if number % step]
        print(
            _perplexity(
                hmm.kneser_ney(rest, order, vocabulary=words),
                sentences[step - 1 :: step],
                f"one sentence in {step}, held out",
            )
        )
    else:
        print(_perplexity(model, sentences, "its own text, which is too short to hold any out"))


def _perplexity(model: hmm.LanguageModel, sentences: Sequence[Sequence[str]], what: str) -> str:
    known, words = set(model.vocabulary), [word for sentence in sentences for word in sentence]
    counts = f"{len(words):,} words, of which {sum(word not in known for word in words):,} are unknown and not counted"
    return f"perplexity {model.perplexity(sentences):.1f} on {what} ({counts})"


def _sentences(names: Sequence[str]) -> list[tuple[str, ...]]:
    found = []
    for name in names:
        plain = Path(name).name.lower().removesuffix(".gz")
        if Path(name).is_dir() or plain.endswith(_TABLES):
            from jaxasr import data  # Late, because plain text does not need it.

            if not (texts := [one.words for one in data.read_corpus(name) if one.words]):
                raise InputError(
                    f"{name} has no transcripts; give a transcribed corpus, or a text with a sentence on each line"
                )
            found += texts
        elif plain.endswith(_TRANSCRIPTS) or (plain == "text" and Path(name).with_name("wav.scp").exists()):
            found += map(tuple, io.read_transcripts(name).values())
        else:
            found += (split_words(line) for _, line in read_lines(name))
    marks = {"<s>", "</s>"}
    bare = (words if marks.isdisjoint(words) else tuple(word for word in words if word not in marks) for words in found)
    return list(filter(None, bare))


def _words(path: str) -> dict[str, None]:
    """A lexicon's, or those of a list with one on each line."""
    lines = [split_words(line) for _, line in read_lines(path)]
    is_list = lines and all(len(fields) == 1 or (len(fields) == 2 and fields[1].isdigit()) for fields in lines)
    return dict.fromkeys([fields[0] for fields in lines] if is_list else io.read_lexicon(path))


def _spelled(sentences: list[tuple[str, ...]], words: dict[str, None] | None) -> list[tuple[str, ...]]:
    if words is None:
        if lacks_spaces(sentences):
            raise InputError("the text is in a script without spaces; give --vocabulary, by whose words it is split")
        return sentences
    spellings = Spellings(words)
    spelled = list(filter(None, map(spellings.words_of, sentences)))
    if doubts := spellings.doubts():
        say(f"warning: {some(doubts)}; such a word counts as <unk> until you write it as the vocabulary does")
    return spelled
