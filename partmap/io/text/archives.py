"""The files in a tar or zip archive, unpacked in memory within the limit on expansion."""

from __future__ import annotations

import io
import itertools
import tarfile
import zipfile
from collections.abc import Iterator

from partmap.errors import InputError
from partmap.io.text.compression import MOST_FILES, check_expansion, check_files
from partmap.io.text.source import Source


def is_archive(source: Source) -> bool:
    """A workbook or NumPy's archive is a zip file too, but a format of its own."""
    if source.raw[257:262] == b"ustar" and b"\0" in source.raw[:257]:
        return True
    if not source.raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return False
    first = source.raw[30:][: int.from_bytes(source.raw[26:28], "little")]
    return source.suffix == ".zip" or not (
        first.endswith(b".npy") or source.suffix in (".npz", ".xlsx", ".ods", ".pt")
    )


def members(source: Source) -> dict[str, bytes]:
    """The content of each plain file, by its name. Links are not followed."""
    unpack = _zip_members if source.raw.startswith(b"PK") else _tar_members
    try:
        with source.blamed():
            return dict(unpack(source))
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise source.error(f"the archive is damaged or cut short: {error}") from None


def _tar_members(source: Source) -> Iterator[tuple[str, bytes]]:
    with tarfile.open(fileobj=io.BytesIO(source.raw), mode="r:") as archive:
        entries = list(itertools.islice(archive, MOST_FILES + 1))
        check_files(len(entries))
        check_expansion(source.packed, sum(entry.size for entry in entries))
        for entry in (entry for entry in entries if entry.isfile()):
            file = archive.extractfile(entry)
            yield entry.name.removeprefix("./"), file.read() if file else b""


def opened_zip(source: Source) -> zipfile.ZipFile:
    """Its entries are counted first, since listing millions takes long and much memory."""
    check_files(source.raw.count(b"PK\x01\x02"))
    archive = zipfile.ZipFile(io.BytesIO(source.raw))
    check_expansion(source.packed, sum(entry.file_size for entry in archive.infolist()))
    for entry in archive.infolist():
        # Python expands the other methods without a bound.
        is_bounded = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if entry.flag_bits & 1 or not is_bounded:
            raise InputError("the archive is encrypted or not deflated; unpack it first")
    return archive


def _zip_members(source: Source) -> Iterator[tuple[str, bytes]]:
    with opened_zip(source) as archive:
        for entry in (entry for entry in archive.infolist() if not entry.is_dir()):
            with archive.open(entry) as file:
                yield entry.filename, file.read(entry.file_size + 1)
