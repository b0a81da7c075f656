import builtins

import pytest

from jaxasr.io import Progress


@pytest.fixture
def notebook(monkeypatch):
    """What ipykernel sets up."""
    monkeypatch.setattr(builtins, "get_ipython", type("ZMQInteractiveShell", (), {}), raising=False)
    monkeypatch.setenv("FORCE_COLOR", "1")


def as_shown(line):
    shown = ""
    for piece in line.split("\r"):
        shown = piece + shown[len(piece) :]
    return shown.rstrip()


@pytest.mark.parametrize(("items", "halfway"), [(range(4), "work: 50%"), ((n for n in range(4)), "work: 2 done")])
def test_a_notebook_gets_no_terminal_codes_and_keeps_one_line(notebook, capsys, items, halfway):
    with Progress().over(items, "work") as each:
        assert list(each) == [0, 1, 2, 3]
    printed = capsys.readouterr().err
    assert "\x1b" not in printed
    assert halfway in printed
    assert [as_shown(line) for line in printed.split("\n")] == ["work: 0 s", ""]


def test_hidden_progress_is_silent_in_a_notebook(notebook, capsys):
    with Progress(shown=False).over(range(4), "work") as each:
        assert list(each) == [0, 1, 2, 3]
    assert capsys.readouterr() == ("", "")
