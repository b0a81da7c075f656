"""The download, against a server on loopback that has GitHub's layout and a small corpus."""

import gzip
import hashlib
import http.server
import io
import random
import tarfile
import threading
import types
import urllib.parse

import pytest

from jaxasr import InputError, data
from jaxasr.data import _download, _manifest

COMMIT = "26eb9aaf76e81b692f806f9140c2d2777410d7a1"
ARCHIVE = f"/Jakobovski/free-spoken-digit-dataset/archive/{COMMIT}.tar.gz"
TOP = f"free-spoken-digit-dataset-{COMMIT}"
RAIN = "esc10/002 - Rain/1-a.ogg"
RAIN_URL = "/karolpiczak/ESC-10/553c8f1743b9dba6b282e1323c3ca8fa76923448/002 - Rain/1-a.ogg"
TAKES = {f"fsdd/recordings/0_theo_{take}.wav": random.Random(take).randbytes(4000) for take in range(50)}
FIRST, SECOND, *_ = TAKES
SINGLES = {
    RAIN: bytes(range(256)) * 900,
    "esc10/README.txt": b"credits",
    "esc10/005 - Clock tick/1-a.ogg": b"tick",
    "an4/etc/an4.phone": b"AA",
    "room/LICENSE": b"MIT",
    "room/UniS_Room_A_BRIR_16k.sofa": b"responses",
}
FILES = TAKES | SINGLES


def url_of(path):
    subfolder, inner = path.split("/", 1)
    return f"/{_manifest.REPOSITORIES[subfolder]}/{inner}"


def tar_gz(files, extra=()):
    """As `git archive` makes it: with the commit in a global header, and one top folder."""
    members = [(tarfile.TarInfo(f"{TOP}/{path.split('/', 1)[1]}"), content) for path, content in files.items()]
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", pax_headers={"comment": COMMIT}) as archive:
        for member, content in [*extra, *members]:
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return gzip.compress(buffer.getvalue(), 1)


def contents(folder):
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


class Handler(http.server.BaseHTTPRequestHandler):
    """Each request for a path uses up one of its `faults`: a status with headers, a cut, or a byte to flip."""

    def do_GET(self):
        server, path = self.server, urllib.parse.unquote(self.path)
        server.requests.append(path)
        fault = server.faults[path].pop(0) if server.faults.get(path) else {}
        if "status" in fault or path not in server.files:
            return self.answer(fault.get("status", 404), fault.get("headers", {}))
        body = bytearray(server.files[path])
        if "flip" in fault:
            body[fault["flip"]] ^= 0xFF
        self.answer(200, {"Content-Length": len(body)} if server.lengths else {})
        self.wfile.write(body[: fault.get("cut")])

    def answer(self, status, headers):
        self.send_response_only(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def loopback(monkeypatch):
    """It stands in for all the real hosts, so that no test can reach them."""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.faults, server.lengths = {}, {}, True
        server.requests, server.url = [], f"http://127.0.0.1:{server.server_port}"
        for host in "_FILE_HOST", "_ARCHIVE_HOST", "_SPEECH_HOST":
            monkeypatch.setattr(_download, host, server.url)
        monkeypatch.delenv("JAXASR_MIRROR", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def server(loopback, monkeypatch):
    sums = {path: hashlib.sha256(content).hexdigest() for path, content in FILES.items()}
    monkeypatch.setattr(_manifest, "checksums", lambda: sums)
    loopback.files = {url_of(path): content for path, content in FILES.items()} | {ARCHIVE: tar_gz(TAKES)}
    return loopback


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The seconds of each pause, which takes no time."""
    slept = []
    monkeypatch.setattr("urllib3.util.retry.time", types.SimpleNamespace(sleep=slept.append, time=lambda: 1445412480))
    return slept


def test_many_files_come_as_one_archive_and_few_come_singly(server, tmp_path, capfd):
    assert contents(data.download(tmp_path, progress=False)) == FILES
    assert sorted(server.requests) == sorted([ARCHIVE, *map(url_of, SINGLES)]) and RAIN_URL in server.requests
    assert capfd.readouterr() == ("", "")


def test_a_second_run_fetches_only_what_is_missing_or_altered(server, tmp_path):
    data.download(tmp_path)
    server.requests.clear()
    data.download(tmp_path)
    assert not server.requests
    (tmp_path / FIRST).unlink()
    (tmp_path / SECOND).write_bytes(b"mine")
    assert contents(data.download(tmp_path)) == FILES | {f"{SECOND}.replaced": b"mine"}
    assert sorted(server.requests) == [url_of(FIRST), url_of(SECOND)]


def test_unpacking_keeps_an_altered_file(server, tmp_path):
    (tmp_path / FIRST).parent.mkdir(parents=True)
    (tmp_path / FIRST).write_bytes(b"mine")
    assert contents(data.download(tmp_path)) == FILES | {f"{FIRST}.replaced": b"mine"}


def test_a_task_fetches_only_its_files_and_their_credits(server, tmp_path):
    assert contents(data.download(tmp_path / "digits", task="digits")).keys() == {*TAKES, RAIN, "esc10/README.txt"}
    assert contents(data.download(tmp_path / "an4", task="an4")).keys() == SINGLES.keys() - {"an4/etc/an4.phone"}
    with pytest.raises(InputError, match="did you mean 'digits'"):
        data.download(tmp_path, task="digit")


@pytest.mark.parametrize(("task", "requests"), [("digits", 10), ("an4", 4)])
def test_the_real_manifest_takes_few_requests_and_brings_the_credits(loopback, tmp_path, monkeypatch, task, requests):
    monkeypatch.setattr(_download, "matches", lambda path, content: content == path.encode())
    monkeypatch.setattr(_download, "write_atomically", lambda path, content: installed.add(content.decode()))
    installed = set()
    for subfolder, place in _manifest.REPOSITORIES.items():
        files = {path: path.encode() for path in _manifest.listed(f"{subfolder}/*")}
        loopback.files |= {url_of(path): content for path, content in files.items()}
        loopback.files["/{}/archive/{}.tar.gz".format(*place.rsplit("/", 1))] = tar_gz(files)
    data.download(tmp_path, task=task)
    assert len(loopback.requests) == requests
    subfolders = {path.split("/")[0] for path in installed}
    credits = [path for path in _manifest.checksums() if "licens" in path.lower() or "README" in path]
    assert all((path in installed) == (path.split("/")[0] in subfolders) for path in credits)


@pytest.mark.parametrize("status", [404, 403])
def test_a_mirror_without_archives_is_read_file_by_file(server, tmp_path, monkeypatch, pauses, status):
    server.files = {f"/mirror{url_of(path)}": content for path, content in FILES.items()}
    server.faults[f"/mirror{ARCHIVE}"] = [{"status": status}]
    assert contents(data.download(tmp_path / "argument", mirror=f"{server.url}/mirror/")) == FILES
    assert len(server.requests) == 1 + len(FILES) and not pauses
    monkeypatch.setenv("JAXASR_MIRROR", f"{server.url}/mirror")
    assert contents(data.download(tmp_path / "variable")) == FILES


def test_an_archive_is_followed_to_another_address(server, tmp_path):
    server.files["/codeload"] = server.files.pop(ARCHIVE)
    server.faults[ARCHIVE] = [{"status": 302, "headers": {"Location": "/codeload"}}]
    assert contents(data.download(tmp_path)) == FILES and len(server.requests) == 2 + len(SINGLES)


@pytest.mark.parametrize("path", [ARCHIVE, RAIN_URL], ids=["archive", "file"])
@pytest.mark.parametrize(
    ("status", "headers", "seconds"),
    [
        (429, {"Retry-After": "120"}, 120),
        (403, {"Retry-After": "60"}, 60),
        (503, {"Retry-After": "Wed, 21 Oct 2015 07:29:30 GMT"}, 90),
    ],
)
def test_retry_after_is_honoured_and_announced(server, tmp_path, pauses, capsys, path, status, headers, seconds):
    server.faults[path] = [{"status": status, "headers": headers}]
    assert contents(data.download(tmp_path)) == FILES
    assert pauses == [seconds] and server.requests.count(path) == 2
    assert f"trying again in {seconds} s" in capsys.readouterr().err


def test_server_errors_are_met_with_exponential_back_off(server, tmp_path, pauses):
    server.faults[ARCHIVE] = [{"status": status} for status in (500, 502, 429, 503, 504)]
    assert contents(data.download(tmp_path)) == FILES and pauses == [2, 4, 8, 16]


def test_a_lasting_server_error_names_the_file_and_keeps_the_rest(server, tmp_path, pauses):
    server.faults[RAIN_URL] = [{"status": 503}] * 99
    with pytest.raises(InputError, match=r"1-a.ogg: the server answered 503 .*run again"):
        data.download(tmp_path)
    assert 200 < sum(pauses) < 300 and TAKES.items() <= contents(tmp_path).items() <= FILES.items()


def test_a_lasting_rate_limit_stops_all_requests(server, tmp_path):
    server.faults[ARCHIVE] = [{"status": 429}] * 99
    with pytest.raises(InputError, match=r"429 Too Many Requests.*run again"):
        data.download(tmp_path)
    assert server.requests[-9:] == [ARCHIVE] * 9


def test_an_absent_file_is_asked_for_once(server, tmp_path, pauses):
    del server.files[RAIN_URL]
    with pytest.raises(InputError, match=r"1-a.ogg: the server answered 404 Not Found"):
        data.download(tmp_path)
    assert server.requests.count(RAIN_URL) == 1 and not pauses


def test_a_cut_file_is_asked_for_again_and_finished_files_are_kept(server, tmp_path):
    server.faults[RAIN_URL] = [{"cut": 2**15}] * 5
    with pytest.raises(InputError, match=r"1-a.ogg: the connection closed early; .*run again"):
        data.download(tmp_path)
    assert TAKES.items() <= contents(tmp_path).items() < FILES.items()
    assert contents(data.download(tmp_path)) == FILES and server.requests.count(ARCHIVE) == 1


@pytest.mark.parametrize("cut", [0, 40_000])
def test_an_archive_that_is_cut_is_fetched_again(server, tmp_path, cut):
    server.faults[ARCHIVE] = [{"cut": cut}]
    assert contents(data.download(tmp_path)) == FILES
    assert server.requests.count(ARCHIVE) == 2 and len(server.requests) == 2 + len(SINGLES)


@pytest.mark.parametrize("fault", [{"cut": -20_000}, {"flip": -20_000}], ids=str)
def test_an_archive_that_breaks_late_is_completed_by_single_files(server, tmp_path, fault):
    server.faults[ARCHIVE], server.lengths = [fault], False
    assert contents(data.download(tmp_path)) == FILES
    assert server.requests.count(ARCHIVE) == 1 and len(server.requests) < 15 + len(SINGLES)


def test_an_archive_that_is_always_damaged_gives_way_to_single_files(server, tmp_path, capsys):
    server.files[ARCHIVE] = b"<html>Sign in</html>"
    assert contents(data.download(tmp_path)) == FILES
    assert "downloading 50 file(s) of fsdd" in capsys.readouterr().err


def test_a_wrong_byte_is_fetched_again_and_never_installed(server, tmp_path):
    server.faults[RAIN_URL] = [{"flip": 7}] * 5
    with pytest.raises(InputError, match=r"1-a.ogg: its checksum is wrong"):
        data.download(tmp_path)
    assert contents(tmp_path).items() < FILES.items()
    assert contents(data.download(tmp_path)) == FILES


def test_files_that_an_archive_omits_or_alters_come_singly(server, tmp_path):
    pointer = b"version https://git-lfs.github.com/spec/v1\n"
    server.files[ARCHIVE] = tar_gz({path: TAKES[path] for path in TAKES if path != FIRST} | {SECOND: pointer})
    assert contents(data.download(tmp_path)) == FILES
    assert sorted(server.requests) == sorted([ARCHIVE, *map(url_of, [FIRST, SECOND, *SINGLES])])


def test_only_listed_regular_files_leave_an_archive(server, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    names = [f"{TOP}/../../escaped", "../escaped", str(outside / "absolute"), f"{TOP}/unlisted.py"]
    extra = [(tarfile.TarInfo(name), b"hostile") for name in names]
    for name, kind in [("recordings", tarfile.SYMTYPE), (FIRST[5:], tarfile.SYMTYPE), (SECOND[5:], tarfile.LNKTYPE)]:
        link = tarfile.TarInfo(f"{TOP}/{name}")
        link.type, link.linkname = kind, str(outside)
        extra.append((link, b""))
    server.files[ARCHIVE] = tar_gz(TAKES, extra)
    data.download(tmp_path / "data")
    assert contents(tmp_path) == {f"data/{path}": content for path, content in FILES.items()}
    assert not any(file.is_symlink() for file in tmp_path.rglob("*")) and len(server.requests) == 1 + len(SINGLES)


def test_sizes_are_bounded(server, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(_download, "_MOST_ARCHIVE_BYTES", 1 << 20)
    monkeypatch.setattr(_download, "MOST_FILE_BYTES", 1 << 20)
    server.files[ARCHIVE] = tar_gz(TAKES, [(tarfile.TarInfo(f"{TOP}/zeros"), bytes(2 << 20))])
    server.files[RAIN_URL] = bytes((1 << 20) + 1)
    with pytest.raises(InputError, match="has more than 1 MiB"):
        data.download(tmp_path)
    assert "50 file(s) of fsdd" in capsys.readouterr().err and contents(tmp_path).items() < FILES.items()


def test_ctrl_c_in_a_wait_leaves_only_whole_files(server, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    server.faults[RAIN_URL] = [{"status": 429, "headers": {"Retry-After": "60"}}]
    monkeypatch.setattr("urllib3.util.retry.time.sleep", interrupt)
    with pytest.raises(KeyboardInterrupt):
        data.download(tmp_path)
    assert TAKES.items() <= contents(tmp_path).items() <= FILES.items()
    assert contents(data.download(tmp_path)) == FILES


def test_a_server_that_is_down_is_reported_in_plain_words(server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(InputError, match=r"cannot be reached .*; check the connection"):
        data.download(tmp_path)
    assert not contents(tmp_path)


def test_a_bad_mirror_or_folder_names_the_cure(server, tmp_path):
    with pytest.raises(InputError, match="start it with http"):
        data.download(tmp_path, mirror="mirror")
    (tmp_path / "esc10").write_text("a file where a folder belongs")
    with pytest.raises(InputError, match=r"esc10.*writable"):
        data.download(tmp_path)


def test_libris_archive_is_asked_for_again_and_only_its_speech_is_unpacked(loopback, tmp_path, monkeypatch):
    chapter = "train-clean-5/19/198"
    files = {
        f"{chapter}/19-198.trans.txt": b"19-198-0 A\n",
        f"{chapter}/19-198-0.flac": random.Random(0).randbytes(300_000),
    }
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        for path, content in (files | {"../escaped.flac": b"x", "BOOKS.TXT": b"x"}).items():
            (member := tarfile.TarInfo(f"LibriSpeech/{path}")).size = len(content)
            archive.addfile(member, io.BytesIO(content))
    url, content = "/resources/31/train-clean-5.tar.gz", buffer.getvalue()
    monkeypatch.setattr(_manifest, "checksums", dict)
    for name, value in {"_SPEECH_MD5": hashlib.md5(content).hexdigest(), "UTTERANCES": 1}.items():
        monkeypatch.setattr(_download, name, value)
    loopback.files, loopback.faults[url] = {url: content}, [{"cut": 200_000}]
    for _ in range(2):
        assert contents(data.download(tmp_path, task="libri", mirror=loopback.url) / "librispeech") == files
    assert len(loopback.requests) == 2 and len(contents(tmp_path)) == 2
