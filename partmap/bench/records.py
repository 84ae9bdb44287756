"""Benchmark records: JSON Lines, one versioned object a run."""

from __future__ import annotations

import json
import os
from typing import Any

from partmap.io.text.output import unwritable
from partmap.io.text.source import PathLike, Source

Record = dict[str, Any]
KIND, VERSION = "partmap-bench", 1
_INSTANCE = ("graph", "graph_checksum", "machine", "machine_checksum", "imbalance_bound", "seed")
_START = f'{{"format": "{KIND}"'


def read_records(path: PathLike) -> list[Record]:
    """Read the runs in a file, leaving out any that an interruption cut short.

    A run that gave no result is also left out if it was made again later.

    Parameters
    ----------
    path : path

    Returns
    -------
    list of dict
    """
    source, records = Source(path), []
    for number, line in enumerate(map(str.strip, source.lines()), 1):
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            if _START.startswith(line[: len(_START)]):
                continue
            record = None
        if not isinstance(record, dict) or record.get("format") != KIND:
            raise source.error("not a record of partmap bench", number)
        if record.get("version") not in range(1, VERSION + 1):
            raise source.error(f"version {record.get('version')!r} needs a newer partmap", number)
        for key in (
            key for key in (*_INSTANCE, "entrant", "threads", "status") if key not in record
        ):
            raise source.error(f"the record lacks {key!r}", number)
        records.append(record)
    last = {repr(key_of(record)): record for record in records}
    return [own for own in records if has_result(own) or own is last[repr(key_of(own))]]


def append_record(path: PathLike, record: Record) -> None:
    """Add one line, in one write that is on disk before the next run starts."""
    try:
        with open(path, "a+b", buffering=0) as file:
            is_torn = (
                file.seek(max(0, file.seek(0, os.SEEK_END) - 1)) >= 0 and file.read(1) not in b"\n"
            )
            file.write(b"\n" * is_torn + json.dumps(record).encode() + b"\n")
            os.fsync(file.fileno())
    except OSError as error:
        raise unwritable(path, error) from None


def has_result(record: Record) -> bool:
    return record["status"] in ("ok", "unbalanced")


def instance_of(record: Record) -> tuple[Any, ...]:
    return tuple(record[key] for key in _INSTANCE)


def key_of(record: Record) -> tuple[Any, ...]:
    return *instance_of(record), record["entrant"], record["threads"]
