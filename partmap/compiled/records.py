"""The record in which the C library and the helper exchange questions and answers.

It starts with a mark, a version and its own size. Each entry is a name of 40 bytes, a kind
(integer, real or text), a width, a length, and then its data, padded to 8 bytes. All numbers are
little-endian and have 64 bits. Built programs hold the C side, so entries may be added but the
meaning of one never changes. The ranks of a communicator send their records one after another.
"""

from __future__ import annotations

import enum
import mmap
import os
import socket
import struct
import tempfile
from collections.abc import Mapping
from typing import IO, Any, NamedTuple

from partmap.errors import InputError

VERSION = 1
_MAGIC = b"partmap\0"
_PREAMBLE, _HEAD = struct.Struct("<8sqq"), struct.Struct("<40sqqq")
File = IO[bytes]


class Status(enum.IntEnum):
    """Of a reply, as in ask.h."""

    ANSWERED = 0
    FAILED = 1
    BAD_INPUT = 2
    UNBALANCED = 3
    TOO_LARGE = 4
    GO_ON = 5


class _Entry(NamedTuple):
    kind: str
    width: int
    data: memoryview


class Record(dict[str, _Entry]):
    def array(self, name: str) -> Any:
        """A read-only view, or None if there is no such entry."""
        import numpy as np  # the server reads numbers and text only, and stays small

        entry = self.get(name)
        return None if entry is None else np.frombuffer(entry.data, f"<{entry.kind}{entry.width}")

    def number(self, name: str) -> int:
        return int.from_bytes(self[name].data, "little", signed=True)

    def text(self, name: str) -> str:
        return os.fsdecode(bytes(self[name].data)) if name in self else ""


def read(file: File) -> list[Record]:
    """All records in the file. They stay valid after it is closed."""
    rest, records = memoryview(mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)), []
    while len(rest):
        magic, version, size = _PREAMBLE.unpack_from(rest)
        if magic != _MAGIC or not _PREAMBLE.size <= size <= len(rest):
            raise InputError("the request is damaged")
        if version != VERSION:
            raise InputError(f"the C library speaks version {version}, and needs a newer partmap")
        records.append(_entries(rest[_PREAMBLE.size : size]))
        rest = rest[size:]
    return records


def _entries(rest: memoryview) -> Record:
    record = Record()
    while len(rest):
        name, kind, width, length = _HEAD.unpack_from(rest)
        rest, size = rest[_HEAD.size :], width * length
        if not 0 <= size <= len(rest):
            raise InputError("the request is damaged")
        record[os.fsdecode(name.partition(b"\0")[0])] = _Entry(chr(kind), width, rest[:size])
        rest = rest[size + -size % 8 :]
    return record


def new_file() -> File:
    """It has no name, and is in memory unless Python was built for old systems, as conda's is."""
    if hasattr(os, "memfd_create"):
        return open(os.memfd_create("partmap"), "w+b")
    return tempfile.TemporaryFile()


def written(entries: Mapping[str, Any]) -> File:
    """A file with one record, of numbers, texts and contiguous arrays."""
    file = new_file()
    file.seek(_PREAMBLE.size)
    for name, value in entries.items():
        kind, width, data = _entry_of(value)
        file.write(_HEAD.pack(name.encode(), ord(kind), width, data.nbytes // width))
        file.writelines([data, bytes(-data.nbytes % 8)])
    size = file.tell()
    file.seek(0)
    file.write(_PREAMBLE.pack(_MAGIC, VERSION, size))
    file.flush()
    return file


def _entry_of(value: Any) -> _Entry:
    if isinstance(value, str):
        return _Entry("t", 1, memoryview(os.fsencode(value)))
    if isinstance(value, int):
        return _Entry("i", 8, memoryview(struct.pack("<q", value)))
    if isinstance(value, float):
        return _Entry("f", 8, memoryview(struct.pack("<d", value)))
    return _Entry(value.dtype.kind, value.itemsize, memoryview(value))


def refusal(status: Status, text: str) -> dict[str, Any]:
    return {"status": status, "text": " ".join(text.split())}


def send(line: socket.socket, file: File, is_first: bool = True) -> None:
    """`is_first` says that no other process has had this reply, and so may have printed it."""
    socket.send_fds(line, [bytes([is_first])], [file.fileno()])


def receive(line: socket.socket) -> File:
    descriptors = socket.recv_fds(line, 1, 1)[1]
    if not descriptors:
        raise ConnectionResetError
    return open(descriptors[0], "rb")
