"""The manual's tables and charts come from the stored results, by one command."""

import ast
import json
import re
import shutil
import statistics
import sys
from pathlib import Path

import pytest
from support import ROOT, run

PAGES = ["README.md", *(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]
RESULTS = ROOT / "benchmarks" / "results"


@pytest.fixture
def copy():
    for folder in "benchmarks", "docs":
        shutil.copytree(ROOT / folder, folder)
    shutil.copy(ROOT / "README.md", ".")


def script(name, *words, status=0):
    return run(sys.executable, f"benchmarks/{name}.py", *words, status=status, timeout=600)


def texts(root=Path()):
    return {page: (root / page).read_text() for page in PAGES}


def rows_of(name, root=ROOT):
    lines = (root / "benchmarks" / "results" / f"{name}.jsonl").read_text().splitlines()
    return list(map(json.loads, lines[1:]))


def test_the_manual_is_what_the_results_give(copy):
    for page, text in texts().items():
        Path(page).write_text(re.sub(r"(<!-- table: .* -->\n)\n(\|.*\n)+", r"\1", text))
    assert texts() != texts(ROOT)
    charts = [*Path("docs/images").glob("*-ratios.png"), Path("docs/images/tradeoff.png")]
    for chart in charts:
        chart.unlink()
    script("renew")
    assert texts() == texts(ROOT), "run python benchmarks/renew.py"
    assert all(chart.read_bytes().startswith(b"\x89PNG") for chart in charts)


def test_no_table_of_figures_is_typed_in():
    for page, text in texts(ROOT).items():
        typed = re.sub(r"<!-- table: .* -->\n\n(\|.*\n)+", "", text)
        assert re.findall(r"^\|.*\| +\d+\.\d{3} .*", typed, re.M) == [], page


def test_every_part_of_every_script_has_a_result_that_the_manual_shows():
    stored = {path.stem for path in RESULTS.iterdir()}
    parts = set()
    for path in ROOT.glob("benchmarks/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "main":
                parts |= {f"{path.stem}.{part.id}" for part in node.args[1:]}
    assert parts == stored
    shown = set(re.findall(r"<!-- table: (.*) -->", "".join(texts(ROOT).values())))
    listing = "import renew; print(*renew.stored()[1], sep='\\n')"
    given = run(sys.executable, "-c", listing, cwd=RESULTS.parent).stdout
    assert set(given.splitlines()) == shown


@pytest.mark.parametrize(
    ("part", "size", "preset"),
    [("headline", "small", preset) for preset in ("fast", "eco", "strong")]
    + [("headline_large", "large", preset) for preset in ("fast", "eco")],
)
def test_the_headline_is_the_mean_and_the_worst_of_the_stored_runs(part, size, preset):
    runs = [row for row in rows_of(f"wide.{part}") if row["preset"] == preset]
    theirs = [row for row in runs if row["entrant"] == "SharedMap"]
    cases = {(row["graph"], row["target"]) for row in theirs}

    def over_seeds(entrant, case, key):
        own = [r for r in runs if (r["entrant"], r["graph"], r["target"]) == (entrant, *case)]
        assert len(own) == 3
        return statistics.geometric_mean(row[key] for row in own)

    (line,) = re.findall(rf"^\| {size} +\| mapping, {preset} .*", texts(ROOT)["README.md"], re.M)
    for key, digits in ("cost", 3), ("seconds", 2):
        ratios = [over_seeds("partmap", c, key) / over_seeds("SharedMap", c, key) for c in cases]
        assert f"{statistics.geometric_mean(ratios):.{digits}f} ({max(ratios):.{digits}f})" in line
    assert f" {sum(row['miss'] > 0 for row in theirs)} of {len(theirs)} " in line


def test_measuring_again_replaces_the_result_and_the_table(copy):
    path = Path("benchmarks/results/core_tree.traffic.jsonl")
    path.write_text(path.read_text().splitlines()[0] + '\n{"method": "stale"}\n\n')
    script("renew")
    assert "stale" in texts()["docs/core-trees.md"]
    script("renew", "--measure", ".", "--only", "core_tree.traffic")
    assert "stale" not in texts()["docs/core-trees.md"]
    hashed = rows_of("core_tree.traffic", Path())[-1]
    assert hashed["method"] == "hash, 2d"
    assert hashed["level 2"] in texts()["docs/core-trees.md"]


def test_a_part_that_fails_keeps_its_result_and_is_named(copy):
    done = script("renew", "--measure", "no-such-folder", "--only", "grids.som", status=1)
    assert "keep their old results: grids.som" in done.stderr
    assert texts() == texts(ROOT)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["wide", ".", "--store", "--half", "tuning"], "takes no --half"),
        (["wide", ".", "--store", "--presets", "fast"], "takes no --presets"),
        (["renew", "--measure", "."], "needs --parmetis"),
        (["rebalancing", "--store"], "needs --parmetis"),
    ],
)
def test_another_experiment_cannot_replace_the_manuals(copy, words, message):
    done = script(*words, status=None)
    assert done.returncode != 0
    assert message in done.stderr


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("docs/rules.md", "table: rules", "table: ruls", r"rules.md, line \d+: .*'ruls'"),
        ("benchmarks/results/grids.som.jsonl", '"form": ', "", "som.jsonl, line 2"),
        ("benchmarks/results/grids.som.jsonl", '"version": 1', '"version": 2', "version 1 of"),
    ],
)
def test_a_fault_is_named_and_changes_no_page(copy, file, old, new, message):
    Path("README.md").write_text("<!-- table: versions -->\n")
    Path(file).write_text(Path(file).read_text().replace(old, new))
    before = texts()
    assert re.search(message, script("renew", status=1).stderr)
    assert texts() == before


def test_a_peer_that_overloads_a_core_is_costed_after_repair():
    # A path of four ranks on four cores. Its three edges count in both directions.
    code = (
        "import partmap as pm, ranks; "
        "print(ranks.lawful_cost(pm.generate.grid([4]), [0, 0, 1, 2], pm.Machine.hierarchy([4])))"
    )
    assert float(run(sys.executable, "-c", code, cwd=ROOT / "benchmarks").stdout) == 6
