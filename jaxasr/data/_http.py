"""HTTP transfers through pooch that resume, retry, and wait when the server asks them to."""

import datetime
import email.utils
import http.client
import os
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from http import HTTPStatus
from time import monotonic
from typing import Any, BinaryIO

from jaxasr.core._errors import InputError
from jaxasr.io import Progress

_BUSY_PAUSES = (1, 2, 4, 8, 16, 32, 64, 128)  # Seconds. They outlast a rate limit that is counted by the minute.
_BROKEN_PAUSES = (1, 2, 4)  # Short, so that a user who is offline soon learns it.
_MOST_WAIT = 900  # Seconds in all, for one URL.
_TIMEOUT = 30
_CHUNK_BYTES = 1 << 14


class TransferError(Exception):
    """A failure that another attempt would not mend, such as a 404. The message is the reason."""


class BrokenTransfer(TransferError):
    """The connection failed, or it delivered the wrong bytes."""


class _ServerBusy(TransferError):
    """A rate limit or a 5xx. `seconds` is the wait that the server asked for, or zero."""

    def __init__(self, reason: str, seconds: float, rate_limited: bool) -> None:
        super().__init__(reason)
        self.seconds, self.rate_limited = seconds, rate_limited


class Client:
    """Makes the requests of one download. Its threads pause together, because a rate limit counts them together."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._cancelled, self._lock = threading.Event(), threading.Lock()
        self._paused_until = monotonic()

    def cancel(self) -> None:
        """End every thread's pause or transfer with `CancelledError`."""
        self._cancelled.set()

    def retry(self, url: str, attempt: Callable[[], None]) -> None:
        """Call `attempt` until it succeeds, with exponential back-off.

        Raises:
            TransferError: This URL failed, though others may work.
            InputError: The server wants no more requests for now.
        """
        busy_pauses, broken_pauses, waited = iter(_BUSY_PAUSES), iter(_BROKEN_PAUSES), 0.0
        while True:
            while (left := self._paused_until - monotonic()) > 0 and not self._cancelled.is_set():
                self._sleep(left)
            self._raise_if_cancelled()
            try:
                return attempt()
            except BrokenTransfer as error:
                if (pause := next(broken_pauses, None)) is None:
                    raise
                seconds, reason = float(pause), str(error)
            except _ServerBusy as error:
                pause, reason = next(busy_pauses, None), str(error)
                seconds = max(pause or 0, error.seconds)
                if pause is None or waited + seconds > _MOST_WAIT:
                    if not (error.rate_limited or error.seconds):
                        raise
                    when = f"in {error.seconds / 60:.0f} minutes" if error.seconds > 90 else "later"
                    raise InputError(f"could not download {url}: {reason}; run again {when}, which resumes") from None
            waited += seconds
            self._pause(seconds, f"{url}: {reason}")

    def append_rest(self, url: str, file: BinaryIO, most_bytes: int) -> None:
        """Make one request for what `file` still lacks of `url`. A server that ignores `Range` refills the file."""
        import pooch  # Late, because it takes a while and few runs download.

        def inspect(response: Any, **_: Any) -> None:
            if response.is_redirect:
                return
            if response.status_code in (HTTPStatus.OK, HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE):
                file.seek(0)
                file.truncate()
            if not response.ok:
                response.close()
                raise _refusal(response)

        start = file.seek(0, os.SEEK_END)
        # Ranges count the bytes as sent, so the server must not compress them.
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {})
        # Not `pooch.retrieve`, which discards what has arrived when a transfer is cut.
        downloader = pooch.HTTPDownloader(
            chunk_size=_CHUNK_BYTES, timeout=_TIMEOUT, headers=headers, hooks={"response": inspect}
        )
        try:
            downloader(url, _Sink(file, most_bytes, self._raise_if_cancelled), None)
        except InputError:
            raise
        except ValueError as error:
            raise TransferError(_root_cause(error)) from None
        except OSError as error:
            raise BrokenTransfer(_root_cause(error)) from None

    def _pause(self, seconds: float, cause: str) -> None:
        with self._lock:
            now = monotonic()
            # Threads that meet one rate limit together make one announcement.
            if now >= self._paused_until or now + seconds > self._paused_until + 5:
                self._progress.say(f"{cause}; trying again in {seconds:.0f} s")
            self._paused_until = max(self._paused_until, now + seconds)

    def _sleep(self, seconds: float) -> None:
        self._cancelled.wait(seconds)

    def _raise_if_cancelled(self) -> None:
        if self._cancelled.is_set():
            raise CancelledError


class _Sink:
    """The file that pooch writes to. It limits the size, and tells a full disk from a failed connection."""

    def __init__(self, file: BinaryIO, most_bytes: int, before_write: Callable[[], None]) -> None:
        self._file, self._most_bytes, self._before_write = file, most_bytes, before_write

    def write(self, chunk: bytes) -> None:
        self._before_write()
        if self._file.tell() + len(chunk) > self._most_bytes:
            self._file.truncate(0)
            raise TransferError(f"the server sent more than {self._most_bytes >> 20} MiB")
        try:
            self._file.write(chunk)
            self._file.flush()
        except OSError as error:
            raise InputError(f"cannot store the download: {error.strerror}; free some space and run again") from None

    def flush(self) -> None:
        """`write` has flushed already."""


def _refusal(response: Any) -> TransferError:
    status, retry_after = response.status_code, response.headers.get("Retry-After")
    reason = f"the server answered {status} {response.reason or ''}".strip()
    # GitHub also signals a rate limit by a 403 with Retry-After.
    rate_limited = status == HTTPStatus.TOO_MANY_REQUESTS or (status == HTTPStatus.FORBIDDEN and bool(retry_after))
    if rate_limited or status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        return _ServerBusy(reason, _seconds_asked(retry_after or "", response.headers.get("Date", "")), rate_limited)
    if status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE):
        return BrokenTransfer(reason)
    return TransferError(reason)


def _seconds_asked(retry_after: str, server_date: str) -> float:
    """Retry-After is seconds or a date. A date is measured from the server's clock, because ours may be wrong."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    if (until := _http_date(retry_after)) is None:
        return 0
    return max((until - (_http_date(server_date) or datetime.datetime.now(datetime.UTC))).total_seconds(), 0)


def _http_date(text: str) -> datetime.datetime | None:
    try:
        date = email.utils.parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return date if date.tzinfo else date.replace(tzinfo=datetime.UTC)


def _root_cause(error: BaseException) -> str:
    """The innermost exception's message, since `requests` wraps it in several layers of reprs."""
    while not isinstance(error, http.client.IncompleteRead):
        if (inner := error.__cause__ or (None if error.__suppress_context__ else error.__context__)) is None:
            return getattr(error, "strerror", None) or str(error)
        error = inner
    return "the connection closed early"
