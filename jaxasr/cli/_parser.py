"""The commands and their flags."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from jaxasr import __version__
from jaxasr.core._errors import InputError

_LARGEST_SEED = 2**31 - 1
_CORPUS = "a Kaldi data directory, a CSV or TSV table, a NeMo or Lhotse manifest, or a folder of audio"
_MODEL = "a file from 'jaxasr train', or a packaged model: digits (the default) or english"
_MORE_WORDS = "pronunciations to add to the model's, in its phones"
_ENVIRONMENT = """environment:
  JAXASR_DATA    the folder of recordings, which may be read-only
  JAXASR_CACHE   the folder for trained models, hypotheses and compiled code
  JAXASR_MIRROR  a server to --download from, in place of GitHub"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="jaxasr", description="Speech recognition in noise, in JAX.", epilog=_ENVIRONMENT)
    parser.add_argument("--version", action="version", version=f"jaxasr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")

    demo = command("demo", "train, enhance, decode and report on packaged synthetic speech")
    demo.add_argument("--out", default="runs/demo", metavar="DIR", help="where to write (default: %(default)s)")

    benchmark = command("benchmark", "train, tune and test systems on real speech in real noise")
    _add_task(benchmark)
    benchmark.add_argument(
        "--systems",
        default="baseline,subtraction,vts,multi",
        metavar="a,b,c+d",
        help="names from 'jaxasr systems', or your own module:function; + composes them (default: %(default)s)",
    )
    benchmark.add_argument("--preset", default="standard", metavar="P", help="quick, standard (the default) or paper")
    benchmark.add_argument(
        "--limit", type=_whole_number(1), metavar="N", help="use only N development and N test utterances"
    )

    reproduce = command("reproduce", "test a paper's claims under its own protocol, and against tuned rivals")
    reproduce.add_argument("paper", choices=["particle-filter", "nmf", "eigen-jgmm", "q-gmm", "low-rank-dnn"])
    goal = reproduce.add_mutually_exclusive_group(required=True)
    goal.add_argument("--out", metavar="DIR", help="where to write")
    goal.add_argument("--show", action="store_true", help="only print the protocols")
    reproduce.add_argument("--preset", default="standard", metavar="P", help="quick, standard (the default) or paper")
    reproduce.add_argument("--task", choices=["an4", "libri"], help="the data for low-rank-dnn (default: an4)")
    reproduce.add_argument("--corpus", metavar="DIR", help="your copy of AURORA-2, for the papers on digits")
    reproduce.add_argument("--claims", metavar="P1,P2", help="test only these, without the paper's tables")
    reproduce.add_argument(
        "--set",
        dest="changes",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="also run the paper's protocol with this change, as the protocol 'changed'; repeatable",
    )
    reproduce.add_argument(
        "--explain",
        action=argparse.BooleanOptionalAction,
        help="where verdicts differ, change one topic at a time (default: unless --claims or --preset quick)",
    )
    _add_seed(reproduce)
    _add_download(reproduce)

    systems = command("systems", "list the named systems by paper, or explain one")
    systems.add_argument("name", nargs="?", metavar="NAME", help="show its stages, settings, equations and data")
    _add_task(command("export", "write a task's test audio as Kaldi data directories"))

    train = command("train", "train a model on your own recordings")
    train.add_argument("inputs", nargs="+", metavar="DATA", help=_CORPUS)
    train.add_argument("--out", required=True, metavar="MODEL", help="the file to write")
    train.add_argument("--system", default="baseline", metavar="S", help="from 'jaxasr systems' (default: baseline)")
    train.add_argument(
        "--noise", action="append", default=[], metavar="PATH", help="a file or folder of noise; repeatable"
    )
    train.add_argument("--lexicon", metavar="FILE", help="lines of WORD PHONES, for models of phones in place of words")
    train.add_argument(
        "--lm", metavar="FILE.arpa", help="an n-gram model (default: for many words, one of the transcripts)"
    )
    train.add_argument("--preset", default="standard", metavar="P", help="quick, standard (the default) or paper")
    train.add_argument(
        "--rate", type=_whole_number(4000, 48000), metavar="HZ", help="default: 16000, or 8000 if any file has less"
    )
    _add_seed(train)
    _add_force(train)
    _add_reading(train)

    recognize = command("recognize", "print the words in recordings")
    recognize.add_argument(
        "inputs", nargs="+", metavar="AUDIO_OR_DATA", help=f"audio files, - for standard input, or {_CORPUS}"
    )
    recognize.add_argument(
        "--format",
        dest="form",
        choices=["text", "ctm", "json", "mlf"],
        default="text",
        help="text is id<TAB>WORDS; the others have times",
    )
    _add_model(recognize, "a system to add to the model's own")
    _add_recognition(recognize)
    _add_detection(recognize)
    _add_reading(recognize)

    align = command("align", "find when each word or phone of a transcript was spoken")
    align.add_argument("inputs", nargs="+", metavar="DATA", help=_CORPUS)
    align.add_argument("--model", metavar="MODEL", help=_MODEL)
    align.add_argument("--level", choices=["word", "phone"], default="word", help="a TextGrid always has both")
    align.add_argument(
        "--format", dest="form", choices=["ctm", "json", "mlf", "textgrid"], help="default: by --out's suffix, or ctm"
    )
    align.add_argument("--out", metavar="PATH", help="a file, or a folder for TextGrids (default: standard output)")
    align.add_argument("--lexicon", metavar="FILE", help=_MORE_WORDS)
    _add_force(align)
    _add_detection(align)
    _add_reading(align)

    segments = command("segments", "print the stretches of recordings that hold speech")
    segments.add_argument(
        "inputs", nargs="+", metavar="AUDIO_OR_DATA", help=f"audio files, - for standard input, or {_CORPUS}"
    )
    segments.add_argument(
        "--format", dest="form", choices=["text", "json"], default="text", help="text is a Kaldi segments file"
    )
    segments.add_argument("--threshold", type=float, metavar="P", help="a lower one finds more (default: 0.6)")
    segments.add_argument("--pause", type=float, metavar="SECONDS", help="shorter ones are bridged (default: 0.3)")
    _add_reading(segments)

    lm = command("lm", "estimate a Kneser-Ney n-gram model, and print its perplexity")
    lm.add_argument("inputs", nargs="+", metavar="TEXT_OR_DATA", help="text with a sentence on each line, or a corpus")
    lm.add_argument("--order", type=_whole_number(1, 9), default=3, metavar="N", help="default: %(default)s")
    lm.add_argument("--vocabulary", metavar="LEXICON", help="a lexicon or a list of words, whose letter case is taken")
    lm.add_argument(
        "--test", metavar="TEXT_OR_DATA", help="for the perplexity (default: a tenth of the text, held out)"
    )
    lm.add_argument("--out", required=True, metavar="FILE.arpa", help="the file to write")
    _add_force(lm)

    enhance = command("enhance", "write enhanced audio or features")
    _add_conversion(enhance, ["wav", "npy", "htk"], "a .wav file for audio; .npy, .htk or .ark for features")
    _add_model(enhance, "a system to add (default for audio, without --model: the packaged wide-band enhancer)")

    features = command("features", "write features, by default HTK's MFCC_0_D_A, or convert a file of them")
    _add_conversion(features, ["npy", "htk"], "a .npy, .htk or .ark file")
    features.add_argument("--htk-config", metavar="FILE", help="compute what HCopy would with these settings")
    _add_model(features, "write what a model sees with this system added")

    mix = command("mix", "add noise to speech at a signal-to-noise ratio")
    mix.add_argument("speech", metavar="SPEECH")
    mix.add_argument("noise", metavar="NOISE", help="resampled, and cut or repeated, to fit")
    mix.add_argument("--snr", required=True, type=float, metavar="DB", help="the active speech level over the noise's")
    mix.add_argument("--out", required=True, metavar="FILE", help="a .wav file")
    _add_seed(mix)
    _add_force(mix)

    score = command("score", "count word errors, and compare two systems")
    score.add_argument("reference", metavar="REF", help="id WORDS lines, a .trn file, a master label file, or a corpus")
    score.add_argument("hypothesis", metavar="HYP")
    score.add_argument(
        "other", nargs="?", metavar="OTHER", help="a second system's hypotheses, for a paired comparison"
    )
    score.add_argument("--alignments", action="store_true", help="show each utterance that has an error")
    score.add_argument("--ignore-case", action="store_true", help="count ONE and one as the same word")
    score.add_argument("--normalize", action="store_true", help="ignore letter case and punctuation")
    score.add_argument(
        "--unit", choices=["word", "char"], help="char gives the CER (default: word, if the script has spaces)"
    )
    score.add_argument("--json", dest="as_json", action="store_true", help="print JSON")
    return parser


def _add_recognition(parser: argparse.ArgumentParser) -> None:
    language = parser.add_mutually_exclusive_group()
    language.add_argument("--lm", metavar="FILE.arpa", help="an n-gram model, in place of the model's own")
    language.add_argument("--words", metavar="a,b,c", help="listen only for these words or phrases, in any order")
    language.add_argument("--grammar", metavar="FILE.jsgf", help="listen only for this grammar's sentences")
    parser.add_argument("--lexicon", metavar="FILE", help=_MORE_WORDS)
    parser.add_argument("--nbest", type=_whole_number(1, 10_000), metavar="N", help="print the N best sentences")
    parser.add_argument("--confidence", action="store_true", help="add each word's posterior, in ctm or json")
    parser.add_argument("--stream", action="store_true", help="print partial results as the audio arrives")
    parser.add_argument(
        "--lm-weight", dest="language_weight", type=float, metavar="X", help="the factor on the n-grams"
    )
    parser.add_argument("--penalty", type=float, metavar="X", help="what each word costs, in log-likelihood")
    parser.add_argument("--tokens", type=_whole_number(2, 32767), metavar="N", help="more are slower and more exact")


def _add_detection(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-detection", dest="detection", action="store_false", help="take all the audio for speech, pauses too"
    )


def _add_model(parser: argparse.ArgumentParser, system: str) -> None:
    parser.add_argument("--model", metavar="MODEL", help=_MODEL)
    parser.add_argument("--system", metavar="S", help=system)


def _add_conversion(parser: argparse.ArgumentParser, forms: list[str], files: str) -> None:
    parser.add_argument("source", metavar="IN", help=f"an audio file, or {_CORPUS}")
    parser.add_argument("out", metavar="OUT", help=f"{files}; for many recordings, an .ark file or a folder")
    parser.add_argument("--format", dest="form", choices=forms, help=f"of the files in a folder (default: {forms[0]})")
    _add_force(parser)
    _add_reading(parser)


def _add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace an existing output, but never an input")


def _add_reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--raw", metavar="HZ[:ENCODING[:CHANNELS]]", help="for files with no header, as in 8000:s16be:1"
    )
    parser.add_argument("--allow-commands", action="store_true", help="run the commands in a wav.scp or a manifest")


def _add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=_whole_number(0), default=0, metavar="N", help="fixes every draw (default: 0)")


def _add_task(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "task",
        choices=["digits", "an4", "libri", "aurora2"],
        help="digits in noise, spelling or read English in a room, or licensed digits",
    )
    parser.add_argument("--corpus", metavar="DIR", help="the recordings (default for digits: JAXASR_DATA)")
    parser.add_argument("--out", required=True, metavar="DIR", help="where to write")
    parser.add_argument("--sets", metavar="A,B", help="test sets, of clean, A, B, and N or C (default: all)")
    _add_seed(parser)
    _add_download(parser)


def _add_download(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--download", action="store_true", help="first fetch the recordings that are missing (111 MB; libri: 350 MB)"
    )


def _whole_number(least: int, most: int = _LARGEST_SEED) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} to {most}")
        return int(text)

    return parse
