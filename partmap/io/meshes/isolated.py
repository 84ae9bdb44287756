"""Have another library's reader run in a worker process, where it may print or crash."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from partmap.errors import BackendError, BackendTimeoutError, InputError
from partmap.io.catalogue import load_reader
from partmap.io.meshes import claims
from partmap.io.meshes.mesh import LABELS, Mesh
from partmap.io.text.output import unwritable
from partmap.io.text.source import Source
from partmap.scheduler.workers import Worker


def read(source: Source, reader: str, kind: str, *more: str) -> Mesh:
    """The mesh, with the values of the cell fields that the source asks for."""
    # meshio never returns from some files that are cut short.
    limit = 30 + len(source.raw) / 1e5 if reader.endswith("meshio_files") else None
    with tempfile.TemporaryDirectory() as folder:
        path = _plain_path(source, kind, folder)
        worker = Worker(1)  # none of the pool's, which would keep the libraries and their memory
        try:
            mesh: Mesh = worker.call(
                "its reader", limit, _load, reader, source.wanted, path, kind, *more
            )
        except BackendTimeoutError:
            raise InputError("its reader did not finish; the file may be cut short") from None
        except BackendError as error:
            raise InputError(f"{str(error).partition(';')[0]}; it may be damaged") from None
        except InputError as error:
            raise type(error)(
                " ".join(str(error).replace(path, source.name).split())[:400]
            ) from None
        finally:
            worker.close()
    return mesh


def _load(reader: str, wanted: Sequence[str], path: str, kind: str, *more: str) -> Mesh:
    try:
        claims.check(path)
        mesh: Mesh = load_reader(reader)(path, kind, *more)
        values = {name: mesh.values(name) for name in mesh.fields if name in (*wanted, *LABELS)}
    except InputError:
        raise
    except MemoryError:
        raise InputError("its reader ran out of memory") from None
    except (Exception, SystemExit) as error:
        cause = f" ({error})" if isinstance(error, Exception) and str(error) else ""
        raise InputError(f"it is damaged, or not a {kind} mesh{cause}") from None
    mesh.fields = {name: partial(values.__getitem__, name) for name in mesh.fields}
    return mesh


def _plain_path(source: Source, kind: str, folder: str) -> str:
    """A file that libraries can open. One that refers to files beside it must stay in place."""
    content = source.raw
    is_text = kind in (".vtk", ".vtu", ".obj", ".off", ".avs", ".vol", ".f3grid")
    is_old_mac = b"\r" in content[:4000] and b"\n" not in content[:4000]
    if (is_text and is_old_mac) or (source.marked_encoding and (is_text or b"\0" not in content)):
        content = source.text
    if kind in (".vtk", ".vtu") and content[:1].isspace():
        content = content.lstrip()
    if source.is_plain_file and content is source.raw:
        return os.path.abspath(source.path)
    stem = os.path.basename(source.path).lower().partition(kind)[0] if kind else ""
    path = Path(folder, f"mesh{Path(stem).suffix}{kind}")  # UGRID's layout is in its name
    try:
        path.write_bytes(content)
    except OSError as error:
        raise unwritable(f"a plain copy of it into {folder}", error) from None
    return str(path)
