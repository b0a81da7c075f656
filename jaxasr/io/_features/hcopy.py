"""HCopy configurations, and the front ends that they describe (HTK Book, chapter 5)."""

import math
import re
from typing import Any, NamedTuple

from jaxasr.core._errors import InputError
from jaxasr.core._numerics import fft_size
from jaxasr.core._transform import Chain, Transform, chain
from jaxasr.features import Cepstra, Deltas, Framing, HTKStatics, Log, Mel, Spectrum
from jaxasr.io._audio.sphere import Raw
from jaxasr.io._features.htk import parse_kind
from jaxasr.io._text.labels import UNITS_PER_SECOND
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
    "NATURALREADORDER": False,
    "NATURALWRITEORDER": False,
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
}
"""Settings of which only this value is implemented."""
_SETTING = re.compile(r"(?:\w+\s*:\s*)?(\w+)\s*=\s*(\S+)")


class HCopy(NamedTuple):
    """A configuration of HTK's HCopy, as `read_hcopy` returns it.

    Attributes:
        settings: Each value by its HTK name, with HTK's defaults for what the file leaves out. Times are in 100 ns.
    """

    settings: dict[str, Any]

    @property
    def kind(self) -> str:
        """The parameter kind of the features, `TARGETKIND`, such as `MFCC_D_A_0`."""
        return str(self.settings["TARGETKIND"])

    @property
    def frame_rate(self) -> float:
        """The frames a second that HCopy's files state, although it rounds the shift down to whole samples."""
        return UNITS_PER_SECOND / self.settings["TARGETRATE"]

    @property
    def raw(self) -> Raw | None:
        """The format of the source audio if it has no header, for `read_audio`. Otherwise None."""
        if self.settings["SOURCEFORMAT"] != "NOHEAD":
            return None
        encoding = "s16le" if self.settings["BYTEORDER"] in ("", "VAX") else "s16be"
        return Raw(round(UNITS_PER_SECOND / self.settings["SOURCERATE"]), encoding)

    def front_end(self, rate: int) -> Chain:
        """Build the transform from a waveform to the features that HCopy would compute.

        Args:
            rate: The audio's sample rate in Hz. It must agree with `SOURCERATE`, if that is set.
        """
        config, (base, qualifiers) = self.settings, parse_kind(self.kind)
        if config["SOURCERATE"] and not math.isclose(config["SOURCERATE"] * rate, UNITS_PER_SECOND, rel_tol=0.005):
            wanted = UNITS_PER_SECOND / config["SOURCERATE"]
            raise InputError(f"SOURCERATE says {wanted:.0f} Hz, but the audio is {rate} Hz; change or remove it")
        period = config["SOURCERATE"] or UNITS_PER_SECOND / rate
        framing = Framing(
            rate,
            window=int(config["WINDOWSIZE"] / period) / rate,
            hop=int(config["TARGETRATE"] / period) / rate,
            taper="hamming" if config["USEHAMMING"] else "rectangular",
            preemphasis=config["PREEMCOEF"],
            remove_dc=config["ZMEANSOURCE"],
            raw_energy=config["RAWENERGY"],
        )
        band = {"low": max(config["LOFREQ"], 0), "high": None if config["HIFREQ"] < 0 else config["HIFREQ"]}
        stages: list[Transform] = [framing, Spectrum(config["USEPOWER"])]
        # HTK's filterbank cuts the sample period to a whole number, and so takes 44,100 Hz for 44,248.
        mel = Mel(UNITS_PER_SECOND / int(period), fft_size(len(framing.taper)), config["NUMCHANS"], **band)
        stages += [mel, *[Log()] * (base != "MELSPEC")]
        if base == "MFCC":
            stages.append(Cepstra(config["NUMCHANS"], config["NUMCEPS"] + 1, lifter=config["CEPLIFTER"]))
        stages.append(
            HTKStatics(
                drop_last=base == "MFCC" and "0" not in qualifiers,
                zero_mean="Z" in qualifiers,
                energy="E" in qualifiers,
                energy_scaling=(config["ESCALE"], config["SILFLOOR"]) if config["ENORMALISE"] else None,
            )
        )
        return chain(*stages, Deltas(len(qualifiers & set("DAT")), config["DELTAWINDOW"]))


def read_hcopy(path: PathLike) -> HCopy:
    r"""Read an HCopy configuration. A setting that is not implemented is refused.

    Args:
        path: A file of `NAME = VALUE` lines.

    Example:
        >>> io.files.write_atomically("hcopy.conf", "TARGETKIND = MFCC_0_D_A\nTARGETRATE = 100000")
        >>> config = io.read_hcopy("hcopy.conf")
        >>> config.kind, config.settings["NUMCEPS"]
        ('MFCC_0_D_A', 12)
    """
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


def _check(config: dict[str, Any], path: PathLike) -> None:
    for name in "TARGETKIND", "TARGETRATE", *["SOURCERATE"] * (config["SOURCEFORMAT"] == "NOHEAD"):
        if not config[name]:
            raise InputError(f"{path} has no {name}; add it")
    base, qualifiers = parse_kind(config["TARGETKIND"])
    orders = [letter in qualifiers for letter in "DAT"]
    windows = [config[name] for name in ("DELTAWINDOW", "ACCWINDOW", "THIRDWINDOW")][: sum(orders)]
    problems = {
        f"TARGETKIND = {config['TARGETKIND']}": base not in ("MFCC", "FBANK", "MELSPEC")
        or qualifiers & set("NV" if base == "MFCC" else "NV0")
        or orders != sorted(orders, reverse=True),
        f"SOURCEFORMAT = {config['SOURCEFORMAT']}": config["SOURCEFORMAT"]
        not in ("WAV", "WAVE", "NIST", "AIFF", "NOHEAD"),
        "an ACCWINDOW or THIRDWINDOW other than DELTAWINDOW": len(set(windows)) > 1,
        "a NUMCHANS or DELTAWINDOW above 1000": max(config["NUMCHANS"], config["DELTAWINDOW"]) > 1000,
    }
    if found := [problem for problem, present in problems.items() if present]:
        raise InputError(f"{path}: {found[0]} is not implemented; change it")
