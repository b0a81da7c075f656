"""The catalogue in words, for `jaxasr systems`."""

import inspect
import textwrap
from collections.abc import Iterator

from jaxasr.systems._builders import (
    best,
    classic,
    gmm,
    learned,
    networks,
    neural_tracker,
    nmf,
    q_gmm,
    stereo,
    tdnn,
    tracking,
)
from jaxasr.systems._catalogue import GROUPS, STARTERS, SYSTEMS, system
from jaxasr.systems._settings import Settings
from jaxasr.systems._system import Stage

_NETWORKS = "run.copies", "gmm.", "triphones.", "dnn."
_NEEDS = {
    classic: ("nothing", ()),
    tracking: ("clean speech", ("speech.",)),
    nmf: ("clean speech", ("nmf.",)),
    nmf.supervised: ("clean speech, and the training noise", ("nmf.",)),
    stereo: ("stereo data: the same speech with and without noise", ("stereo.", "run.copies")),
    stereo.uncertainty: ("nothing", ()),
    q_gmm: ("the acoustic model's training speech", ()),
    q_gmm.mllr_adapter: ("the test audio, without its transcripts", ()),
    q_gmm.supervised_mllr: ("the test audio, with its transcripts", ()),
    q_gmm.best_q: ("the acoustic model's training speech", ("qgmm.",)),
    q_gmm.best_adapted_q: ("the acoustic model's training speech, and the test audio", ("qgmm.",)),
    gmm: ("transcribed speech", ("triphones.",)),
    networks: ("transcribed speech", (*_NETWORKS, "svd.", "mmi.")),
    networks.binary_mask: ("the talker's binaural training speech", ()),
    learned: ("transcribed speech in noise", ("run.copies", "learning.")),
    neural_tracker: ("transcribed speech, the training noise and synthetic noise", ("speech.", "learning.")),
    tdnn: ("transcribed speech, the training noise and synthetic noise", ("tdnn.",)),
    best: ("transcribed clean speech", ()),
    best.with_network: ("transcribed speech, the training noise and synthetic noise", ("tdnn.",)),
}
"""By family, or by builder where it differs: what a stage is trained on, and the preset's settings that bear on it."""


def overview() -> str:
    """List the named systems by paper, after the few that a newcomer should try first."""
    sections = {"Start with these": STARTERS} | {one.title: [row.system.name for row in one.rows] for one in GROUPS}
    width, lines = max(map(len, SYSTEMS)), []
    for title, names in sections.items():
        lines += [f"# {title}", *(f"{name:{width}}  {SYSTEMS[name].summary}" for name in names), ""]
    return "\n".join([*lines, "# 'jaxasr systems NAME' explains one. A + composes them, as in vts+multi."])


def explain(name: str) -> str:
    """Describe a named system: its stages, their settings, the paper's equations, and what it is trained on.

    Args:
        name: A key of `SYSTEMS`, or several joined by `+`.

    Example:
        >>> print(systems.explain("subtraction"))
        subtraction: spectral subtraction of the noise in the first frames
        ...
            factor: 1.0, 2.0
        ...
    """
    chosen, names = system(name), [one.strip() for one in name.split("+")]
    lines, prefixes = [f"{chosen.name}: {chosen.summary}", ""], ["gmm.", *["run.copies"] * chosen.multi_condition]
    rows = [(group.paper, row) for group in GROUPS for row in group.rows if row.system.name in names]
    lines += [f"Equations: {row.equations} of {paper}" for paper, row in rows if row.equations]
    speech = "clean speech and noisy copies of it" if chosen.multi_condition else "clean speech"
    whose = "this system's front end" if chosen.trains_model else "the baseline's front end"
    lines += [f"Acoustic model: trained on {speech}, through {whose}"]
    lines += ["Cepstral mean subtraction: none"] * (not chosen.mean_subtraction)
    for stage in chosen.stages:
        lines += ["", *_stage(stage, prefixes)]
    lines += ["", "Preset 'standard':"]
    lines += [
        f"    {key}: {_shown(value)}" for key, value in Settings().values.items() if key.startswith(tuple(prefixes))
    ]
    return "\n".join(textwrap.fill(line, 120, subsequent_indent="    ") for line in lines)


def _stage(stage: Stage, prefixes: list[str]) -> Iterator[str]:
    build, fixed = getattr(stage.build, "func", stage.build), getattr(stage.build, "keywords", {})
    data, used = _NEEDS.get(build) or _NEEDS[inspect.getmodule(build)]
    prefixes += used
    yield f"Stage at '{stage.at}': {' '.join(str(build.__doc__).split()).replace('`', '')}"
    yield f"  It is trained on {data}."
    settings = {name: [getattr(value, "__name__", value)] for name, value in fixed.items()} | dict(stage.choices)
    if settings:
        yield "  Settings. Where there are several values, the development set chooses:"
    yield from (f"    {name}: {', '.join(map(_shown, values))}" for name, values in settings.items())


def _shown(value: object) -> str:
    return "not set" if value is None else str(value)
