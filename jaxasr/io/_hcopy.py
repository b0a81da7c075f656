"""HCopy's settings as a front end (HTK Book, chapter 5)."""

import math
import re
from typing import Any, NamedTuple

from jaxasr.core._errors import InputError
from jaxasr.core._numerics import fft_size
from jaxasr.core._transform import Chain, Transform, chain
from jaxasr.features import Cepstra, Deltas, Framing, HTKStatics, Log, Mel, Spectrum
from jaxasr.io._htk import UNITS_PER_SECOND, parse_kind
from jaxasr.io._sphere import Raw
from jaxasr.io.files import PathLike
from jaxasr.io.text import read_lines

_DEFAULTS: dict[str, Any] = {
    "SOURCEFORMAT": "WAV",
    "SOURCERATE": 0.0,
    "BYTEORDER": "",
    "TARGETKIND": "",
    "TARGETRATE": 0.0,
    "WINDOWSIZE": 256000.0,
    "ZMEANSOURCE": False,
    "PREEMCOEF": 0.97,
    "USEHAMMING": True,
    "USEPOWER": False,
    "NUMCHANS": 20,
    "LOFREQ": -1.0,
    "HIFREQ": -1.0,
    "NUMCEPS": 12,
    "CEPLIFTER": 22,
    "RAWENERGY": True,
    "ENORMALISE": True,
    "ESCALE": 0.1,
    "SILFLOOR": 50.0,
    "DELTAWINDOW": 2,
    "ACCWINDOW": 2,
    "THIRDWINDOW": 2,
    "SAVECOMPRESSED": False,
    "SAVEWITHCRC": True,
    "TRACE": 0,
}
_ONLY: dict[str, Any] = {
    "SOURCEKIND": "WAVEFORM",
    "TARGETFORMAT": "HTK",
    "ADDDITHER": 0.0,
    "SIMPLEDIFFS": False,
    "WARPFREQ": 1.0,
    "CEPSCALE": 1.0,
    "DOUBLEFFT": False,
    "V1COMPAT": False,
    "NATURALREADORDER": False,
    "NATURALWRITEORDER": False,
}
"""Settings of which only this value is implemented."""
_SETTING = re.compile(r"(?:\w+\s*:\s*)?(\w+)\s*=\s*(\S+)")


class HCopy(NamedTuple):
    """An HCopy configuration, with HTK's defaults for what it leaves out."""

    settings: dict[str, Any]

    @property
    def kind(self) -> str:
        return str(self.settings["TARGETKIND"])

    @property
    def raw(self) -> Raw | None:
        """How to read the source, if it has no header."""
        own = self.settings
        if own["SOURCEFORMAT"] != "NOHEAD":
            return None
        return Raw(round(UNITS_PER_SECOND / own["SOURCERATE"]), "s16le" if own["BYTEORDER"] in ("", "VAX") else "s16be")

    def front_end(self, rate: int) -> Chain:
        """What HCopy computes from audio at this rate."""
        own, (base, qualifiers) = self.settings, parse_kind(self.kind)
        if own["SOURCERATE"] and not math.isclose(own["SOURCERATE"] * rate, UNITS_PER_SECOND, rel_tol=0.005):
            wanted = UNITS_PER_SECOND / own["SOURCERATE"]
            raise InputError(f"SOURCERATE says {wanted:.0f} Hz, but the audio is {rate} Hz; change or remove it")
        framing = Framing(
            rate,
            window=own["WINDOWSIZE"] / UNITS_PER_SECOND,
            hop=own["TARGETRATE"] / UNITS_PER_SECOND,
            taper="hamming" if own["USEHAMMING"] else "rectangular",
            preemphasis=own["PREEMCOEF"],
            remove_dc=own["ZMEANSOURCE"],
            raw_energy=own["RAWENERGY"],
        )
        band = {"low": max(own["LOFREQ"], 0), "high": None if own["HIFREQ"] < 0 else own["HIFREQ"]}
        stages: list[Transform] = [framing, Spectrum(own["USEPOWER"])]
        stages += [Mel(rate, fft_size(len(framing.taper)), own["NUMCHANS"], **band), *[Log()] * (base != "MELSPEC")]
        if base == "MFCC":
            stages.append(Cepstra(own["NUMCHANS"], own["NUMCEPS"] + 1, lifter=own["CEPLIFTER"]))
        stages.append(
            HTKStatics(
                drop_last=base == "MFCC" and "0" not in qualifiers,
                zero_mean="Z" in qualifiers,
                energy="E" in qualifiers,
                energy_scaling=(own["ESCALE"], own["SILFLOOR"]) if own["ENORMALISE"] else None,
            )
        )
        return chain(*stages, Deltas(len(qualifiers & set("DAT")), own["DELTAWINDOW"]))


def read_hcopy(path: PathLike) -> HCopy:
    """Read an HCopy configuration. A setting that is not implemented is refused."""
    settings = _DEFAULTS | _ONLY
    for place, line in read_lines(path):
        if line.startswith("#include"):
            raise InputError(f"{place}: #include is not implemented; paste that file's settings in")
        if not (line := line.split("#")[0].strip()):
            continue
        if not (found := _SETTING.fullmatch(line)):
            raise InputError(f"{place} is not NAME = VALUE; correct it, or start it with #")
        if (name := found[1].upper()) not in settings:
            raise InputError(f"{place}: the setting {name} is not implemented; remove it")
        settings[name] = _value(found[2].strip("\"'").upper(), type(settings[name]), f"{place}: {name}")
        if name in _ONLY and settings[name] != _ONLY[name]:
            raise InputError(f"{place}: only {name} = {_ONLY[name]} is implemented; change or remove it")
    _check(settings, path)
    return HCopy(settings)


def _value(text: str, kind: type, place: str) -> Any:
    try:
        if kind is str:
            return text
        if kind is bool:
            return {"T": True, "TRUE": True, "F": False, "FALSE": False}[text]
        if abs(number := float(text)) < 1e9 and kind(number) == number:
            return kind(number)
    except (KeyError, ValueError, OverflowError):
        pass
    wanted = {bool: "T or F", int: "a whole number", float: "a number"}[kind]
    raise InputError(f"{place} must be {wanted}, not {text}")


def _check(own: dict[str, Any], path: PathLike) -> None:
    for name in "TARGETKIND", "TARGETRATE", *["SOURCERATE"] * (own["SOURCEFORMAT"] == "NOHEAD"):
        if not own[name]:
            raise InputError(f"{path} has no {name}; add it")
    base, qualifiers = parse_kind(own["TARGETKIND"])
    orders = [letter in qualifiers for letter in "DAT"]
    windows = [own[name] for name in ("DELTAWINDOW", "ACCWINDOW", "THIRDWINDOW")][: sum(orders)]
    problems = {
        f"TARGETKIND = {own['TARGETKIND']}": base not in ("MFCC", "FBANK", "MELSPEC")
        or qualifiers & set("NV" if base == "MFCC" else "NV0")
        or orders != sorted(orders, reverse=True),
        f"SOURCEFORMAT = {own['SOURCEFORMAT']}": own["SOURCEFORMAT"] not in ("WAV", "WAVE", "NIST", "AIFF", "NOHEAD"),
        "an ACCWINDOW or THIRDWINDOW other than DELTAWINDOW": len(set(windows)) > 1,
        "a NUMCHANS or DELTAWINDOW above 1000": max(own["NUMCHANS"], own["DELTAWINDOW"]) > 1000,
    }
    if found := [problem for problem, present in problems.items() if present]:
        raise InputError(f"{path}: {found[0]} is not implemented; change it")
