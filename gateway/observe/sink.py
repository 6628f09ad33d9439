"""Writes log lines from a thread. If the destination falls behind, lines are dropped: no request waits."""

import logging
import os
import select
import selectors
import stat
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterator

STDOUT = "stdout"
STDERR = "stderr"
_DESCRIPTORS = {STDOUT: 1, STDERR: 2}
_MAX_WAITING = 20_000
_INTERVAL = 0.1
_PATIENCE_AT_CLOSE = 2.0
_WHOLE_WRITE = getattr(select, "PIPE_BUF", 512)  # Workers share a pipe; longer writes could interleave.
_WHOLE_APPEND = 256 * 1024


class Sink:
    def __init__(self, destination: str, on_drop: Callable[[int], object] = lambda count: None) -> None:
        """`stdout`, `stderr` or a file's path. Raises OSError if the file cannot be opened."""
        self._destination = destination
        self._on_drop = on_drop
        self._descriptor = self._open()
        self._lines: deque[bytes] = deque()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="log sink", daemon=True)
        self._thread.start()

    def write(self, line: bytes) -> None:
        if len(self._lines) < _MAX_WAITING:
            self._lines.append(line)
        else:
            self._on_drop(1)

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_PATIENCE_AT_CLOSE)

    def _open(self) -> int:
        if self._destination in _DESCRIPTORS:
            return os.dup(_DESCRIPTORS[self._destination])
        # Not blocking, as opening a named pipe would otherwise wait for its reader.
        return os.open(self._destination, os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NONBLOCK, 0o640)

    def _run(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_INTERVAL)
            if self._lines:
                self._follow_rotation()
            for batch in self._batches():
                self._send(batch)
        os.close(self._descriptor)

    def _batches(self) -> Iterator[bytes]:
        longest = _WHOLE_APPEND if stat.S_ISREG(os.fstat(self._descriptor).st_mode) else _WHOLE_WRITE
        batch = bytearray()
        for _ in range(len(self._lines)):
            line = self._lines.popleft()
            if batch and len(batch) + len(line) > longest:
                yield bytes(batch)
                batch.clear()
            batch += line
        if batch:
            yield bytes(batch)

    def _send(self, batch: bytes) -> None:
        while batch:
            try:
                batch = batch[os.write(self._descriptor, batch) :]
            except BlockingIOError:
                with selectors.DefaultSelector() as selector:  # `select` fails past descriptor 1023.
                    selector.register(self._descriptor, selectors.EVENT_WRITE)
                    selector.select()
            except OSError:
                self._on_drop(batch.count(b"\n"))
                return

    def _follow_rotation(self) -> None:
        if self._destination in _DESCRIPTORS:
            return
        try:
            if os.path.exists(self._destination) and os.path.samefile(self._destination, self._descriptor):
                return
            stale, self._descriptor = self._descriptor, self._open()
            os.close(stale)
        except OSError:
            return  # The old file still takes lines.


class SinkHandler(logging.Handler):
    """A `logging` handler that writes through a sink. The standard ones would block the event loop."""

    def __init__(self) -> None:
        super().__init__()
        self._sink = Sink(STDERR)

    def emit(self, record: logging.LogRecord) -> None:
        self._sink.write(self.format(record).encode(errors="backslashreplace") + b"\n")

    def close(self) -> None:
        self._sink.close()
        super().close()


class Discreet(logging.Formatter):
    """A library's arguments and an exception's message may quote a request, so neither is printed."""

    def format(self, record: logging.LogRecord) -> str:
        is_ours = record.name.partition(".")[0] == "gateway"
        text = record.getMessage() if is_ours else str(record.msg).partition("\n")[0]
        if record.exc_info and record.exc_info[0]:
            kind, _, place = record.exc_info
            text += f": {kind.__name__}\n{''.join(traceback.format_tb(place))}".rstrip()
        return f"{self.formatTime(record)} {record.levelname} {record.name}: {text}"


def log_to_stderr() -> None:
    handler = SinkHandler()
    handler.setFormatter(Discreet())
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    # It warns of each handshake in which the upstream picks none of the client's subprotocols.
    logging.getLogger("aiohttp.websocket").setLevel(logging.ERROR)
