"""Python's writers replace a file as `open` does, but all at once."""

import os
import stat
import subprocess
import sys
import threading

import pytest

from jaxasr import InputError
from jaxasr.io import files

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX's permissions, links and pipes")


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_a_replaced_file_keeps_its_permissions_and_its_link(tmp_path, mode):
    (file := tmp_path / "file").write_text("old")
    file.chmod(mode)
    (link := tmp_path / "link").symlink_to(file)
    files.write_atomically(link, "new")
    assert link.is_symlink() and file.read_text() == "new" and stat.S_IMODE(file.stat().st_mode) == mode


def test_a_new_file_has_the_permissions_that_open_gives(tmp_path):
    files.write_atomically(tmp_path / "ours", "new")
    (tmp_path / "theirs").write_text("new")
    assert (tmp_path / "ours").stat().st_mode == (tmp_path / "theirs").stat().st_mode


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=files.write_atomically, args=(pipe, "through"))
    writer.start()
    assert pipe.read_text() == "through" and pipe.is_fifo()
    writer.join()


def test_a_process_that_is_killed_while_it_writes_leaves_nothing(tmp_path):
    (tmp_path / "old").write_text("old")
    code = """import os, sys
from jaxasr.io import files
files.write_atomically(sys.argv[1], (os.kill(os.getpid(), 9) if last else bytes(2**20) for last in (0, 0, 1)))"""
    for name in "old", "deep/new":
        assert subprocess.run([sys.executable, "-c", code, tmp_path / name]).returncode == -9
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("old", "old")]


def test_what_was_read_is_protected_only_inside_the_block(tmp_path):
    (file := tmp_path / "file").write_text("old")
    os.link(file, tmp_path / "same")
    with files.protecting_inputs(), files.opened(file), pytest.raises(InputError, match="same is also an input"):
        files.write_atomically(tmp_path / "same", "new")
    files.write_atomically(file, "new")
    assert file.read_text() == "new"
