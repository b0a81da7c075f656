import pytest

from jaxasr.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, checks its status, and gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        assert main(command.split()) == status, capsys.readouterr().err
        return capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def spoken(digits):
    """Five digits from a speaker that the packaged model has not heard."""
    return next(own for own in digits.utterances("test") if own.corpus == "AN4" and len(own.words) == 5)


@pytest.fixture(scope="session")
def said(synthetic):
    """Three different digits of synthetic speech."""
    return next(own for own in synthetic.utterances("test") if len(own.words) == len(set(own.words)) == 3)
