import sys

import pytest

from jaxasr.io import Progress


def as_shown(line):
    shown = ""
    for piece in line.split("\r"):
        shown = piece + shown[len(piece) :]
    return shown.rstrip()


@pytest.mark.parametrize("in_notebook", [True, False])
def test_a_notebook_gets_a_bar_without_terminal_codes_and_a_log_only_the_last_line(monkeypatch, capsys, in_notebook):
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    if not in_notebook:
        monkeypatch.delitem(sys.modules, "ipykernel")
    with Progress().over(range(2), "work") as outer, Progress().over((n for n in range(4)), "inner") as inner:
        assert (list(inner), list(outer)) == ([0, 1, 2, 3], [0, 1])
    printed = capsys.readouterr().err
    assert "\x1b" not in printed and ("0/2" in printed) == in_notebook
    assert [as_shown(line) for line in printed.split("\n")] == ["inner: 0 s", "work: 0 s", ""]


def test_hidden_progress_is_silent(capsys):
    with Progress(shown=False).over(range(4), "work") as each:
        assert list(each) == [0, 1, 2, 3]
    assert capsys.readouterr() == ("", "")
