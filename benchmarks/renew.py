"""Write the manual's tables and charts from the stored results, after measuring them if asked."""

import argparse
import re
import subprocess
import sys
from pathlib import Path

import records
import tables
from charts import CHARTS

import partmap as pm
from partmap.io.text.output import replacing, write_chunks

HERE = Path(__file__).resolve().parent
PAGES = [HERE.parent / "README.md", *sorted((HERE.parent / "docs").glob("*.md"))]
IMAGES = HERE.parent / "docs" / "images"
# A comment that names a table, and the table's present lines, if any.
PLACE = re.compile(r"^<!-- table: (.*) -->\n(?:\n(?:\|.*\n)+)?", re.M)


def stored():
    """The rows of each part, and the tables by name."""
    loaded = {name: records.load(name) for name in records.names()}
    results = {name: rows for name, (_, rows) in loaded.items()}
    return results, tables.of(results) | circumstances([heading for heading, _ in loaded.values()])


def circumstances(headings):
    """A row for each day, commit and machine, and one for each set of versions."""
    keys = "date", "commit", "processor", "cores", "GiB"
    sittings = [
        dict(zip(keys, values, strict=True)) | {"benchmarks": len(own)}
        for values, own in tables.grouped(headings, *keys).items()
    ]
    versions = dict.fromkeys(tuple(heading["versions"].items()) for heading in headings)
    return {"sittings": sittings, "versions": list(map(dict, versions))}


def renewed(page, by_name):
    """The page's text, with each named table as the results give it."""
    text = page.read_text("utf-8")

    def replace(place):
        if place[1] not in by_name:
            line = text.count("\n", 0, place.start()) + 1
            raise SystemExit(f"{page}, line {line}: no stored result gives the table {place[1]!r}")
        table = pm.bench.format_table(by_name[place[1]], "markdown")
        return f"<!-- table: {place[1]} -->\n\n{table}"

    return PLACE.sub(replace, text)


def write():
    results, by_name = stored()
    for page, text in {page: renewed(page, by_name) for page in PAGES}.items():
        write_chunks(page, [text.encode()])
    for name, (part, draw) in CHARTS.items():
        with replacing(IMAGES / name) as path:
            draw(results[part]).savefig(path, format="png", dpi=100)


def command_for(name, arguments):
    """A part is given the folder of graphs and ParMETIS's launcher if its last run was."""
    script, part = name.split(".")
    command, took = [sys.executable, HERE / f"{script}.py"], records.load(name)[0]["took"]
    if "graphs" in took:
        command.append(arguments.measure)
    if "parmetis" in took:
        if not arguments.parmetis:
            raise SystemExit(f"{name} needs --parmetis, or it would lose a rival")
        command += ["--parmetis", arguments.parmetis]
    return [*command, "--store", "--only", part]


def measure(arguments):
    """Run the parts one after another, each in its own process. Return those that failed."""
    commands = {name: command_for(name, arguments) for name in arguments.only or records.names()}
    if not arguments.only:
        commands["pictures"] = [sys.executable, HERE / "pictures.py"]
    return [name for name, command in commands.items() if subprocess.call(command)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--measure", metavar="GRAPHS", help="first measure, with this folder")
    parser.add_argument("--only", nargs="+", choices=records.names(), metavar="SCRIPT.PART")
    parser.add_argument("--parmetis", help="starts a Python that has it: 'mpiexec -n 2 python'")
    given = parser.parse_args()
    if given.only and not given.measure:
        parser.error("--only chooses what to measure, so it needs --measure")
    failed = measure(given) if given.measure else []
    write()
    sys.exit(f"These failed, and keep their old results: {', '.join(failed)}" if failed else 0)
