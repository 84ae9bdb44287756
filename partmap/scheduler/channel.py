"""Messages between a caller and its own worker: pickles by pipe, large arrays by shared memory."""

from __future__ import annotations

import io
import mmap
import os
import pickle
import socket
import struct
from collections.abc import Callable
from typing import IO, Any

_LARGE = 1 << 14
_ALIGNMENT = 64
_KEPT_BYTES = 1 << 26
_GREETING = b"\0partmap worker\0\n"


class SocketFile(io.FileIO):
    """A socket as a raw file. Writing to a dead peer raises an error, and never SIGPIPE.

    Python ignores that signal, but libraries such as Gmsh let it end the process again.
    """

    def __init__(self, end: socket.socket) -> None:
        super().__init__(end.fileno(), "r+", closefd=False)
        self._end = end

    def write(self, data: Any) -> int:
        return self._end.send(data, getattr(socket, "MSG_NOSIGNAL", 0))


class Channel:
    """One end. `memory` is a nameless file that both ends hold, or -1 where that cannot be."""

    def __init__(self, reader: IO[bytes], writer: IO[bytes], memory: int) -> None:
        self.reader, self.writer, self.memory = reader, writer, memory
        self._mapped: mmap.mmap | None = None

    def greet(self) -> None:
        """A worker's sign of life, which it gives when it starts and when it begins a call."""
        self.writer.write(_GREETING)
        self.writer.flush()

    def await_greeting(self) -> None:
        """Skip what Python printed as it started, where the pipe is its standard output."""
        while not (line := self.reader.readline()).endswith(_GREETING):
            if not line:
                raise EOFError

    def send(self, message: Any, dumps: Callable[..., bytes] = pickle.dumps, at: int = 0) -> None:
        """Send `message`, with its large arrays in shared memory from byte `at` on."""
        spans = []

        def share(buffer: pickle.PickleBuffer) -> bool:
            nonlocal at
            data = buffer.raw()
            if self.memory < 0 or data.nbytes < _LARGE:
                return True
            start = at
            try:
                while data.nbytes:
                    written = os.pwrite(self.memory, data, at)
                    data, at = data[written:], at + written
            except OSError:  # a limit on the size of files holds for this one too
                return True
            spans.append((start, at))
            at += -at % _ALIGNMENT
            return False

        body = dumps(message, protocol=5, buffer_callback=share)
        packet = pickle.dumps((spans, body))
        self.writer.write(struct.pack("<Q", len(packet)) + packet)
        self.writer.flush()

    def receive(self) -> tuple[bytes, list[tuple[int, int]]]:
        """Wait for a message. Raises EOFError if the other end is gone."""
        (size,) = struct.unpack("<Q", self._read(8))
        spans, body = pickle.loads(self._read(size))
        return body, spans

    def unpack(self, body: bytes, spans: list[tuple[int, int]], *, copy: bool) -> Any:
        """Rebuild a message. Without `copy`, its arrays last until the next one arrives."""
        if not spans:
            return pickle.loads(body)
        if copy:  # reading takes no descriptor, as a mapping does
            return pickle.loads(body, buffers=[self._copy(*span) for span in spans])
        if self._mapped is None or len(self._mapped) < spans[-1][1]:
            self._mapped = mmap.mmap(self.memory, spans[-1][1])
        views = [memoryview(self._mapped)[start:stop] for start, stop in spans]
        return pickle.loads(body, buffers=views)

    def shrink(self) -> None:
        """Give back the memory of an unusually large call."""
        if self.memory >= 0 and os.fstat(self.memory).st_size > _KEPT_BYTES:
            os.ftruncate(self.memory, 0)

    def _copy(self, start: int, stop: int) -> bytearray:
        data = bytearray(stop - start)
        rest = memoryview(data)
        while rest:
            if not (count := os.preadv(self.memory, [rest], stop - len(rest))):
                raise EOFError
            rest = rest[count:]
        return data

    def _read(self, size: int) -> bytes:
        data = self.reader.read(size)
        if len(data) < size:
            raise EOFError
        return data
