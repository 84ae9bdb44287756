"""The stored results from which the manual's tables and charts are made.

Each part of a script has one file of JSON lines in results/. Its first line says when, where and on
what code the part ran, and each further line is one row that the part yielded.
"""

import datetime
import json
import platform
import re
import subprocess
from importlib import metadata
from pathlib import Path

import psutil

import partmap as pm
from partmap.io.text.output import write_lines

FOLDER = Path(__file__).parent / "results"
KIND, VERSION = "partmap-results", 1
PACKAGES = "kahip", "mtkahypar", "pymetis", "pyscotch", "kaminpar", "chszlablib", "numba", "numpy"


def names():
    return sorted(path.stem for path in FOLDER.glob("*.jsonl"))


def store(name, rows, took):
    """`took` names the inputs from outside that a later run must be given too."""
    heading = {"format": KIND, "version": VERSION, "took": took}
    FOLDER.mkdir(exist_ok=True)
    write_lines(FOLDER / f"{name}.jsonl", map(as_json, [heading | circumstances(), *rows]))


def load(name):
    """The heading and the rows."""
    path, lines = FOLDER / f"{name}.jsonl", []
    for number, line in enumerate(path.read_bytes().splitlines(), 1):
        try:
            lines += [json.loads(line)] if line.strip() else []
        except ValueError:
            raise SystemExit(f"{path}, line {number}: this is not JSON") from None
    if not lines or (lines[0].get("format"), lines[0].get("version")) != (KIND, VERSION):
        raise SystemExit(f"{path}: this is not version {VERSION} of {KIND}")
    return lines[0], lines[1:]


def as_json(row):
    return json.dumps(row, ensure_ascii=False, default=lambda number: number.item())


def circumstances():
    info = Path("/proc/cpuinfo")
    cpu = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    return {
        "date": str(datetime.date.today()),
        "commit": _commit(),
        "processor": cpu[1] if cpu else platform.machine(),
        "cores": psutil.cpu_count(),
        "GiB": round(psutil.virtual_memory().total / 2**30),
        "versions": {"Python": platform.python_version()}
        | {name: metadata.version(name) for name in PACKAGES},
    }


def _commit():
    """The last one that changed the package, since others cannot change a figure."""

    def git(*words):
        folder = Path(pm.__file__).parent
        return subprocess.check_output(["git", *words, "--", "."], cwd=folder, text=True).strip()

    try:
        return git("log", "-1", "--format=%h") + (", changed" if git("status", "--short") else "")
    except (OSError, subprocess.CalledProcessError):  # an installed copy has no history
        return f"version {pm.__version__}"


class Progress:
    """Finished runs by name. With a path they are kept there, and a later run goes on from them."""

    def __init__(self, path):
        self.path = path and Path(path)
        lines = self.path.read_text().splitlines() if self.path and self.path.exists() else []
        self.done = dict(map(json.loads, lines))

    def once(self, name, call):
        if name not in self.done:
            self.done[name] = call()
            if self.path:
                with self.path.open("a") as file:
                    print(as_json([name, self.done[name]]), file=file)
        return self.done[name]
