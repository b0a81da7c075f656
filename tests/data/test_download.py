import hashlib
import http.server
import threading
import urllib.parse

import pytest

from jaxasr import InputError, data
from jaxasr.data import _download, _manifest

FILES = {"an4/etc/list": b"words\n", "esc10/002 - Rain/1.ogg": bytes(range(256)) * 900}
RAIN = "esc10/002 - Rain/1.ogg"


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server, wanted = self.server, self.headers["Range"]
        server.requests.append((self.path, wanted))
        content = server.files.get(urllib.parse.unquote(self.path))
        start = int(wanted[6:-1]) if wanted and server.ranges else 0
        if content is None or start >= len(content):
            return self.send_error(404 if content is None else 416)
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(content) - start))
        self.end_headers()
        self.wfile.write(content[start : start + server.most_bytes])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    sums = {path: hashlib.sha256(content).hexdigest() for path, content in FILES.items()}
    for module in (_download, _manifest):
        monkeypatch.setattr(module, "checksums", lambda: sums)
    monkeypatch.setattr(_download, "_PAUSES", (0, 0, 0))
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = {
            "/cmusphinx/an4/b567d132f43304e70a2b2eca6077f22255311812/etc/list": FILES["an4/etc/list"],
            "/karolpiczak/ESC-10/553c8f1743b9dba6b282e1323c3ca8fa76923448/002 - Rain/1.ogg": FILES[RAIN],
        }
        server.requests, server.ranges, server.most_bytes = [], True, 10**9
        monkeypatch.setenv("JAXASR_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def contents(folder):
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_files_are_fetched_at_their_commits_once(server, tmp_path):
    assert contents(data.download(tmp_path)) == FILES
    data.download(tmp_path)
    assert len(server.requests) == 2


@pytest.mark.parametrize("ranges", [True, False])
def test_a_broken_download_resumes(server, tmp_path, ranges):
    server.most_bytes = 50_000
    with pytest.raises(InputError, match=r"1.ogg: the connection closed early; .*run again"):
        data.download(tmp_path)
    assert not (tmp_path / RAIN).exists()
    server.most_bytes, server.ranges = 10**9, ranges
    assert contents(data.download(tmp_path)) == FILES
    assert server.requests[-1][1] == "bytes=150000-"


@pytest.mark.parametrize("junk", [b"junk", b"junk" * 10**5], ids=["short", "long"])
def test_a_bad_partial_file_is_dropped_and_an_altered_file_is_kept(server, tmp_path, junk):
    (tmp_path / RAIN).parent.mkdir(parents=True)
    (tmp_path / RAIN).write_bytes(b"mine")
    (tmp_path / f"{RAIN}.part").write_bytes(junk)
    assert contents(data.download(tmp_path)) == {**FILES, f"{RAIN}.replaced": b"mine"}


@pytest.mark.parametrize(("content", "message"), [(b"other", "checksum is wrong"), (None, "Not Found")])
def test_wrong_or_absent_content_is_never_installed(server, tmp_path, content, message):
    server.files = dict.fromkeys(server.files, content)
    with pytest.raises(InputError, match=message):
        data.download(tmp_path)
    assert not contents(tmp_path)
