"""``partmap backends``."""

import json
from dataclasses import asdict
from typing import Any

import partmap as pm
from partmap.cli import options as o


def command(as_json: o.Json = False) -> None:
    """List the partitioners, their libraries, and what each can do."""
    from partmap.mpi.backends import NAMES

    found = [*pm.backends(), *map(_distributed, NAMES)]
    if as_json:
        print(json.dumps({info.name: asdict(info) for info in found}))
        return
    for info in found:
        if info.missing:
            print(f"{info.name}: missing, because {info.missing}")
            continue
        print(f"{info.name} {info.version}, with {info.bits}-bit integers")
        for title, items in ({"library": [info.path or "-"]} | _offers(info)).items():
            print(f"  {title:<8} {', '.join(items) or '-'}")


def _offers(info: Any) -> dict[str, Any]:
    if info.capabilities is None:
        return {"for": ["large graphs in partmap.mpi.map_graph"]}
    able = [name for name, can in asdict(info.capabilities).items() if can is True]
    words = [name.replace("_", " ") for name in able]
    return {"can": words, "configs": info.configs, "options": info.options}


def _distributed(name: str) -> Any:
    """A fresh worker loads it, so that it meets neither MPI here nor another library's symbols."""
    from partmap.mpi.backends import describe
    from partmap.scheduler import native, workers

    workers.shutdown()
    try:
        build = workers.call(name, 1, 60, describe, name)
    except pm.PartmapError as error:
        return native.BackendInfo(name, None, str(error))
    return native.BackendInfo(name, missing=None, **build)
