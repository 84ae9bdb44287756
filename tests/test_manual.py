"""The reference, the docstrings' examples and the gallery. test_project.py runs the pages."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import typer
from support import ROOT
from typer.testing import CliRunner

import partmap as pm
from partmap.cli import app

DOCS = ROOT / "docs"
MAIN = "partition map_graph refine evaluate copartition enhance repartition read_graph cluster"
COMMANDS = typer.main.get_command(app).commands
GALLERY = sorted((ROOT / "examples" / "gallery").glob("*.py"))


def public_names(module):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_names(value)
        else:
            yield f"{module.__name__}.{name}", value


PUBLIC = dict(public_names(pm))
EXAMPLES = [name for name, value in PUBLIC.items() if ">>>" in value.__doc__]


def listed(pattern, page):
    return sorted(re.findall(pattern, (DOCS / page).read_text(), re.M))


def test_the_reference_lists_each_public_name_once():
    assert listed(r"^- `(partmap\.[\w.]+)`$", "reference.md") == sorted(PUBLIC)


def test_each_command_is_listed_and_each_option_has_help():
    assert listed(r"^- `partmap (\w+)`$", "commands.md") == sorted(COMMANDS)
    for name, command in COMMANDS.items():
        for parameter in command.params:
            assert re.fullmatch(r"[A-Z].*\.", parameter.help), (name, parameter.name)


@pytest.mark.parametrize("name", MAIN.split())
def test_a_main_function_has_examples_references_and_names_to_see(name):
    text = inspect.getdoc(getattr(pm, name))
    assert {"Examples", "References", "See Also"} <= set(re.findall(r"^(.+)\n-+$", text, re.M))
    for line in text.partition("See Also\n--------\n")[2].partition("\n\n")[0].splitlines():
        other = line.partition(" : ")[0]
        assert "partmap." + other.removeprefix("partmap.") in PUBLIC


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_docstring_shows_what_really_happens(name):
    (test, *_) = doctest.DocTestFinder(recurse=False).find(PUBLIC[name])
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted and not outcome.failed


def test_the_gallery_shows_each_script_with_its_picture():
    names = [script.stem for script in GALLERY]
    assert listed(r"^Script: .*/examples/gallery/(\w+)\.py\)$", "gallery.md") == names
    assert listed(r"\(images/gallery/(\w+)\.png\)", "gallery.md") == names


@pytest.mark.parametrize("script", GALLERY, ids=lambda script: script.stem)
def test_a_script_of_the_gallery_draws_its_picture(script):
    runpy.run_path(script, run_name="__main__")
    plt.close("all")
    picture = plt.imread(Path(script.name).with_suffix(".png"))
    assert picture.shape[:2] == plt.imread(DOCS / "images/gallery" / f"{script.stem}.png").shape[:2]
    assert (picture[..., :3] < 0.9).any(axis=2).mean() > 0.05


def test_the_calls_for_users_of_other_partitioners_work():
    graph = pm.generate.grid([12, 12])
    pm.write_graph("g.graph", graph)
    pm.write_graph("g.grf", graph)
    Path("m.mesh").write_text("4\n1 2 3\n2 3 4\n3 4 5\n4 5 6\n")
    names = {"pm": pm, "graph": graph, "xadj": graph.xadj, "adjncy": graph.adjncy}
    names |= {"v": graph.vertex_weights, "e": graph.edge_weights}
    calls = re.findall(r"\| `(.[^`]*)` \|$", (DOCS / "other-partitioners.md").read_text(), re.M)
    assert len(calls) > 20
    for call in calls:
        if call.startswith("pm."):
            assert isinstance(eval(call, names), pm.Result | pm.Graph)
        else:
            done = CliRunner().invoke(app, call.split()[1:])
            assert done.exit_code == 0, (call, done.output, done.exception)
