"""The commands and their flags."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from jaxasr import __version__
from jaxasr._errors import InputError

_LARGEST_SEED = 2**31 - 1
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
        help="names from 'jaxasr systems'; + composes them (default: %(default)s)",
    )
    benchmark.add_argument("--preset", default="standard", metavar="P", help="quick, standard (the default) or paper")
    benchmark.add_argument(
        "--limit", type=_whole_number(1), metavar="N", help="use only N development and N test utterances"
    )

    command("systems", "list the systems that the benchmark knows")
    _add_task(command("export", "write a task's test audio as Kaldi data directories"))
    return parser


def _add_task(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("task", choices=["digits"], help="digits: connected digits in additive noise")
    parser.add_argument("--out", required=True, metavar="DIR", help="where to write")
    parser.add_argument("--sets", metavar="A,B", help="test sets, of clean, A, B and N (default: all)")
    parser.add_argument("--seed", type=_whole_number(0), default=0, metavar="N", help="fixes every draw (default: 0)")
    parser.add_argument("--download", action="store_true", help="first fetch the recordings that are missing (150 MB)")


def _whole_number(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit() and least <= int(text) <= _LARGEST_SEED):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} to {_LARGEST_SEED}")
        return int(text)

    return parse
