"""``partmap backends``."""

import json
from dataclasses import asdict
from typing import Any

import partmap as pm
from partmap.cli import options as o


def command(as_json: o.Json = False) -> None:
    """List the partitioners, and what each can do."""
    spreader, found = _ptscotch(), pm.backends()
    if as_json:
        print(json.dumps({info.name: asdict(info) for info in [*found, spreader]}))
        return
    for info in found:
        if info.missing or info.capabilities is None:
            print(f"{info.name}: missing, because {info.missing}")
            continue
        able = [
            name.replace("_", " ") for name, can in asdict(info.capabilities).items() if can is True
        ]
        print(f"{info.name} {info.version}")
        for title, items in ("can", able), ("configs", info.configs), ("options", info.options):
            print(f"  {title:<8} {', '.join(items) or '-'}")
    if spreader.missing:
        print(f"ptscotch: missing, because {spreader.missing}")
    else:
        print(f"ptscotch {spreader.version}\n  for      large graphs in partmap.mpi.map_graph")


def _ptscotch() -> Any:
    """It is no choice for ``--backend``. A worker loads it, so that MPI stays out of here."""
    from partmap.mpi import ptscotch
    from partmap.scheduler import native, workers

    try:
        version = workers.call("ptscotch", 1, 60, ptscotch.version)
    except pm.PartmapError as error:
        return native.BackendInfo("ptscotch", None, str(error))
    finally:
        workers.shutdown()  # no other Scotch may share that worker
    return native.BackendInfo("ptscotch", version, None)
