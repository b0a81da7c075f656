"""What people do with a model of sentences, on the unseen speakers of `libri` and of FSDD.

    python experiments/sentences.py [--split dev] [--ctm FILE] MODEL STUDY ...

MODEL is `english`, a saved model, or `sat` for that system as it is trained on the clean speech of `libri`.
"""

import argparse
import itertools
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import jiwer
import numpy as np
import recordings
from studies import markdown
from timing import peak_bytes

from jaxasr import Frames, data, hmm, io, models, scoring, waveform

_SENTENCES, _CHUNK = 76, 8000
_BINS = 0, 0.5, 0.7, 0.9, 0.99, 1.001
_WORDS, _NGRAMS = 200_000, 1_000_000


def dictation(model: models.Model, options: argparse.Namespace) -> Iterator[str]:
    """The WER on a third of the split, whole, as a stream, and in unseen noise."""
    spoken = recordings.sentences(options.split, _SENTENCES)
    audio, speakers = [one.audio for one in spoken], [one.speaker for one in spoken]

    def streamed(one: Frames) -> list[hmm.WordSpan]:
        stream = model.stream(round(one.rate))
        for chunk in np.array_split(one.unpadded(), int(one.length) // _CHUNK + 1):
            stream.feed(chunk)
        return stream.finish()

    references = [one.words for one in spoken]
    yield f"{sum(map(len, references)):,} words"
    yield f"Word accuracy: {_accuracy(references, model.recognize_all(audio, speakers))}"
    yield f"As a stream: {_accuracy(references, list(map(streamed, audio)))}"
    noisy = recordings.in_noise(audio, options.split, 10)
    yield f"At 10 dB: {_accuracy(references, model.recognize_all(noisy, speakers))}"


def confidences(model: models.Model, options: argparse.Namespace) -> Iterator[str]:
    """How often the words with each confidence are right."""
    spoken = recordings.sentences(options.split, _SENTENCES)
    best = [ranked[0] for ranked in model.hypotheses([one.audio for one in spoken], [one.speaker for one in spoken])]
    guesses = [" ".join(span.word for span in one.words) for one in best]
    matched = jiwer.process_words([" ".join(one.words) for one in spoken], guesses).alignments
    right = np.array(
        [run.type == "equal" for runs in matched for run in runs for _ in range(run.hyp_start_idx, run.hyp_end_idx)]
    )
    said = np.concatenate([one.confidences for one in best])
    groups = {f"{low:g} to {min(high, 1):g}": (low <= said) & (said < high) for low, high in itertools.pairwise(_BINS)}
    rows = {
        name: [own.sum(), f"{said[own].mean():.2f}", f"{right[own].mean():.2f}"]
        for name, own in groups.items()
        if own.any()
    }
    yield markdown(["Confidence", "Words", "Its mean", "Share that is right"], rows)
    error = sum(abs((said - right)[own].sum()) for own in groups.values()) / len(said)
    yield f"Expected calibration error: {error:.3f}"
    yield f"Area under the ROC curve: {np.mean(np.sign(said[right, None] - said[~right]) + 1) / 2:.2f}"


def boundaries(model: models.Model, options: argparse.Namespace) -> Iterator[str]:
    """Word boundaries against those of `--ctm`, which has a line for each word of each transcript."""
    theirs: dict[str, list[tuple[float, float]]] = {}
    for name, _, start, seconds, *_ in map(str.split, options.ctm.read_text().splitlines()):
        theirs.setdefault(name, []).append((float(start), float(start) + float(seconds)))
    spoken = [one for one in data.libri().utterances(options.split) if one.id in theirs]
    audio, words, speakers = zip(*((one.audio, one.words, one.speaker) for one in spoken), strict=True)
    ours = model.align_all(audio, words, speakers)
    gaps = [
        np.abs(np.subtract([span[1:] for span in found.words] if found else np.inf, theirs[one.id]))
        for one, found in zip(spoken, ours, strict=True)
    ]
    milliseconds = np.round(1000 * np.concatenate(gaps).ravel())
    yield f"{len(milliseconds):,} boundaries; {ours.count(None)} utterance(s) could not be aligned"
    yield from (f"Within {most} ms: {100 * np.mean(milliseconds <= most):.1f}%" for most in (20, 40, 100))


def commands(model: models.Model, options: argparse.Namespace) -> Iterator[str]:
    """FSDD's ten words, with a list of them."""
    clips = recordings.fsdd(options.split)
    audio, references, words = (
        list(map(io.read_audio, clips)),
        [[word] for word in clips.values()],
        sorted(set(clips.values())),
    )
    noisy = recordings.in_noise([waveform(np.pad(one.unpadded(), 2000), 8000) for one in audio], options.split, 10)
    listening = model.with_words(words)
    yield f"--words: {_accuracy(references, listening.recognize_all(audio))}"
    yield f"--words, at 10 dB: {_accuracy(references, listening.recognize_all(noisy))}"


def large_lexicon(model: models.Model, options: argparse.Namespace) -> Iterator[str]:
    """CMUdict and made-up compounds, with the trigrams of the training transcripts and of random text."""
    lexicon, random = data.cmudict(io.files.data_folder() / "cmudict/cmudict.dict"), np.random.default_rng(0)
    real = list(lexicon)
    while len(lexicon) < _WORDS:
        first, second = (real[index] for index in random.integers(len(real), size=2))
        lexicon[f"{first}_{second}"] = [lexicon[first][0] + lexicon[second][0]]
    words, text = np.array(list(lexicon)), [one.words for one in data.libri().utterances("train")]
    made_up = words[np.int64(len(words) ** random.random((_NGRAMS // 44, 20))) - 1].tolist()
    ngrams, start = hmm.kneser_ney([*text * 20, *made_up], vocabulary=lexicon, discount=0.8), time.perf_counter()
    spoken, large = recordings.sentences(options.split, 8), model.with_lexicon(lexicon).with_language_model(ngrams)
    found = large.recognize_all([one.audio for one in spoken])
    yield f"{len(large.vocabulary):,} words and {len(ngrams.ngrams):,} n-grams"
    yield f"{sum(one.seconds for one in spoken):.0f} s of speech in {time.perf_counter() - start:.0f} s, with the graph"
    yield f"Word accuracy: {_accuracy([one.words for one in spoken], found)}"
    yield f"Peak memory: {peak_bytes() / 2**30:.1f} GiB"


def _accuracy(references: Sequence[Sequence[str]], found: Sequence[Sequence[hmm.WordSpan]]) -> scoring.Estimate:
    return recordings.accuracy(references, [[span.word for span in spans] for spans in found])


def main() -> None:
    studies = {study.__name__: study for study in (dictation, confidences, boundaries, commands, large_lexicon)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("studies", nargs="+", choices=list(studies))
    parser.add_argument("--split", choices=["dev", "test"], default="test")
    parser.add_argument("--ctm", type=Path, metavar="FILE", help="another aligner's words, for boundaries")
    options = parser.parse_args()
    if "boundaries" in options.studies and options.ctm is None:
        parser.error("boundaries needs --ctm")
    model = models.train(data.libri().for_set("clean"), "sat") if options.model == "sat" else models.load(options.model)
    for name in options.studies:
        for line in studies[name](model, options):
            print(line, flush=True)


if __name__ == "__main__":
    main()
