"""What became of a run's calls, from the log that each node has written; see `pm_log` in job.c."""

from __future__ import annotations

from pathlib import Path

NO_CALL = (
    "no call of METIS or ParMETIS was seen. If the program makes one, it probably holds its own "
    "copy of the library: build it with the shared one, or link the stand-ins in with "
    '`partmap install` (see "Compiled solvers" in the manual)'
)
NO_FINISHED_CALL = "no call of METIS or ParMETIS had been completed when the program failed"


def summary(folder: Path, min_vertices: int, has_failed: bool) -> list[str]:
    entries = []
    for log in sorted(folder.glob("*.log")):
        fields = (line.split("\t", 2) for line in log.read_text("utf-8", "replace").splitlines())
        entries += [own for own in fields if len(own) == 3 and own[0].isdecimal()]
    calls: dict[object, list[str]] = {}
    for number, (_, key, text) in enumerate(sorted(entries, key=lambda entry: int(entry[0]))):
        calls.setdefault(key or number, []).append(text)
    small, direct = sum(map(int, calls.pop("small", []))), len(calls.pop("interface", []))
    lines = list(map(_line, calls.values()))
    if small:
        lines.append(
            f"{_counted(small)} went straight to the program's own library, for having fewer than "
            f"{min_vertices:,} vertices (--min-vertices), one part, or more parts than vertices"
        )
    if direct:
        lines.append(f"{_counted(direct)} came through partmap's own C interface")
    return lines or [NO_FINISHED_CALL if has_failed else NO_CALL]


def _line(texts: list[str]) -> str:
    """For one question. Of those who asked it, the one that ran the real library knows most."""
    ran_real = [text for text in texts if text.endswith(")")]
    told = [text for text in ran_real if "on another rank" not in text] or ran_real or texts
    return told[0] + f"; asked {len(texts)} times" * (len(texts) > 1)


def _counted(calls: int) -> str:
    return f"{calls:,} call{'s' * (calls != 1)}"
