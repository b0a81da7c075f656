"""A program that was written against a release must keep working. `tools/pin_release.py` records each release."""

import json
from pathlib import Path

import pytest
import surface

RELEASES = [json.loads(file.read_text("utf-8")) for file in sorted(Path(__file__).parent.glob("*.json"))]


def accepts_every_call(now, then):
    """Whether each old argument keeps its name, place and default, and each new one is optional."""
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    kinds = {kind for _, kind, _ in now}
    for place, (name, kind, default) in enumerate(then):
        if kind.startswith("VAR"):
            kept = kind in kinds
        elif name in by_name:
            new_place, new_kind, new_default = by_name[name]
            kept = kind == "KEYWORD_ONLY" or (new_kind, new_place) == (kind, place)
            kept &= default in (None, new_default)
        else:
            kept = False
        if not kept:
            return False
    old = {name for name, *_ in then}
    return all(name in old or default is not None or kind.startswith("VAR") for name, kind, default in now)


def test_the_comparison_notices_each_kind_of_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts_every_call([a, b, ["c", "KEYWORD_ONLY", "2"]], [a, b])
    for broken in [a], [b, a], [a, [*b[:2], "2"]], [a, ["b", "KEYWORD_ONLY", "1"]], [a, b, ["c", "KEYWORD_ONLY", None]]:
        assert not accepts_every_call(broken, [a, b])


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_keeps_its_arguments_and_attributes(release):
    now = surface.public_names()
    assert not release["names"].keys() - now.keys()
    assert not [name for name, then in release["names"].items() if then and not accepts_every_call(now[name], then)]


@pytest.mark.parametrize("release", RELEASES)
def test_every_flag_keeps_its_choices_and_default(release):
    now = surface.commands()
    for flag, (choices, default) in release["commands"].items():
        assert set(choices) <= set(now[flag][0]) and default == now[flag][1], flag


CORRECTED = {("pf-polyak", "variance"): [0.01, 0.001]}  # 0.001 came first only while its variance was mispredicted.


@pytest.mark.parametrize("release", RELEASES)
def test_every_system_keeps_its_stages_and_their_settings(release):
    now = surface.systems()
    for name, then in release["systems"].items():
        assert now[name]["flags"] == then["flags"], name
        for (place, choices), (place_now, choices_now) in zip(then["stages"], now[name]["stages"], strict=True):
            assert place == place_now, name
            for setting, candidates in choices.items():  # More may follow them, so the default stays.
                expected = CORRECTED.get((name, setting), candidates)
                assert choices_now[setting][: len(candidates)] == expected, (name, setting)
        assert all(set(old) <= set(new) for old, new in zip(then["arguments"], now[name]["arguments"], strict=True)), (
            name
        )
