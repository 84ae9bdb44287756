"""``partmap backends``."""

import json
from dataclasses import asdict

import partmap as pm
from partmap.cli import options as o


def command(as_json: o.Json = False) -> None:
    """List the partitioners, and what each can do."""
    found = pm.backends()
    if as_json:
        print(json.dumps({info.name: asdict(info) for info in found}))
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
