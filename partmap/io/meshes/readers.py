"""Load a mesh with its format's reader."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from partmap.errors import InputError
from partmap.io import catalogue
from partmap.io.meshes import foam_constraints, openfoam
from partmap.io.meshes.mesh import Mesh
from partmap.io.text.source import Source


def load(source: Source) -> Mesh:
    if not source.raw:
        raise source.error("the file is empty")
    format = catalogue.mesh_format(source)
    with blamed(source.name):
        if not format.isolated:
            return format.load()(source).checked()
        from partmap.io.meshes import isolated

        return isolated.read(source, format.reader, format.kind(source.suffix)).checked()


def load_case(path: str) -> Mesh:
    with blamed(path):
        mesh, layout = openfoam.read(path)
        foam_constraints.apply(mesh.checked(), layout)
        return mesh


@contextlib.contextmanager
def blamed(name: str) -> Iterator[None]:
    """Name the file in errors. Damage that no check of a parser names is an error of input too."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(name) or type(error) is not InputError:
            raise
        raise InputError(f"{name}: {error}") from None
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(f"{name}: the mesh is damaged ({error})") from error
