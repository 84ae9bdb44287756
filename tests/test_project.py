import ast
import inspect
import re
import shutil
import sys
import tomllib
from pathlib import Path

import numba
import pytest
from packaging.requirements import Requirement
from support import ROOT, run_examples

import partmap as pm

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
# A module may import from its own folder and from lower numbers. All others are nouns, at 0.
ORDER = ["tuning", "kernels", "metrics io clusters", "adapters", "scheduler", "multilevel"]
ORDER += [
    "constraints",
    "objectives strategies",
    "api",
    "plot mpi testing compiled",
    "bench calibration",
    "cli",
    "__main__",
]
LAYERS = {folder: i + 1 for i, folders in enumerate(ORDER) for folder in folders.split()}
# Machine files name hosts, and cluster files are text. Building a graph sorts its arcs in a kernel.
SIDEWAYS = {("io", "clusters"), ("clusters", "io"), ("graph", "kernels")}
SIDEWAYS |= {("io", "scheduler")}  # other libraries read meshes in a worker
SIDEWAYS |= {("loops", "tuning")}  # for the sizes of their pieces
PARTITIONERS = {"pymetis", "kahip", "mtkahypar", "pyscotch", "kaminpar"}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imports():
    for path in (ROOT / "partmap").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    name = f"{node.module}.{alias.name}" if hasattr(node, "module") else alias.name
                    yield path.relative_to(ROOT / "partmap").with_suffix("").parts, name.split(".")


def test_imports_point_one_way():
    for (folder, *_), (package, *inner) in imports():
        if package == "partmap" and inner and inner[0] != folder:
            own, other = LAYERS.get(folder, 0), LAYERS.get(inner[0], 0)
            assert other < own or other == 0 or (folder, inner[0]) in SIDEWAYS, (
                f"{folder} imports {inner[0]}"
            )
        assert package not in PARTITIONERS or folder == "adapters"


def test_the_version_stands_in_one_place():
    files = [*ROOT.glob("*.*"), *ROOT.glob("conda-recipe/*"), *ROOT.glob("partmap/**/*.py*")]
    texts = [
        path for path in files if path.is_file() and path.suffix not in (".pyc", ".nbc", ".nbi")
    ]
    assert [path.name for path in texts if pm.__version__ in path.read_text()] == ["__init__.py"]


def test_the_search_keeps_its_thresholds_in_the_presets():
    found = []
    for folder in "multilevel", "constraints", "objectives":
        for path in (ROOT / "partmap" / folder).glob("*.py"):
            for node in ast.parse(path.read_text()).body:
                values = ast.walk(node.value) if isinstance(node, ast.Assign) else []
                values = [] if "range(" in ast.unparse(node) else values  # names for cases
                if any(isinstance(getattr(value, "value", ""), int | float) for value in values):
                    found.append(ast.unparse(node.targets[0]))
    assert found == ["_MIXED_UNITS"]  # a unit of account


def test_kaminpar_uses_the_public_interface_alone():
    used = {(*name[:2], len(name)) for file, name in imports() if file[-1] == "kaminpar"}
    assert {name for name in used if name[0] == "partmap"} == {("partmap", "adapters", 3)}


def test_public_functions_document_their_parameters():
    for module in pm, pm.bench, pm.generate, pm.mpi, pm.plot, pm.testing:
        for function in filter(inspect.isfunction, (getattr(module, n) for n in module.__all__)):
            listed = function.__doc__.partition("Parameters\n")[2]
            for name in inspect.signature(function).parameters:
                assert re.search(rf"^ *(\w+, )*{name}\b", listed, re.M), (function, name)


def test_each_kernel_has_one_signature():
    graph = pm.generate.delaunay(3000)
    pm.map_graph(graph, pm.Machine.mesh("2x2"), "fast")
    pm.map_graph(graph, "2:2", "fast", refine=True)
    modules = [
        module for name, module in sys.modules.items() if name.startswith("partmap.kernels.")
    ]
    kernels = [
        f for module in modules for f in vars(module).values() if numba.extending.is_jitted(f)
    ]
    entries = [f for f in kernels if not f.targetoptions.get("no_cpython_wrapper")]
    assert {f.__name__: f.signatures for f in entries if len(f.signatures) > 1} == {}
    assert sum(len(f.signatures) for f in entries) > 8


def test_the_conda_recipe_renders_and_matches_pyproject(monkeypatch):
    from rattler_build import Stage0Recipe, VariantConfig

    monkeypatch.setenv("PARTMAP_VERSION", pm.__version__)
    (variant,) = Stage0Recipe.from_file(ROOT / "conda-recipe" / "recipe.yaml").render(
        VariantConfig()
    )
    recipe = variant.recipe.to_dict()
    assert recipe["package"]["version"] == pm.__version__
    wanted = {
        r.name: str(r.specifier) for r in map(Requirement, PROJECT["dependencies"]) if not r.marker
    }
    listed = dict([*str(item).split(), ""][:2] for item in recipe["requirements"]["run"])
    assert listed.pop("python") == PROJECT["requires-python"]
    for name in "metis", "kahip", "libscotch", "libptscotch", "mpi4py":  # in place of the wheels
        del listed[name]
    assert {name.replace("_", "-"): spec for name, spec in listed.items()} == wanted


@pytest.mark.timeout(900)  # the first may wait for all kernels
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_runs_and_its_links_lead_somewhere(page, compiled_cache, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(kernels := Path("kernels").absolute()))
    ready = set(shutil.copytree(compiled_cache, kernels).rglob("*"))
    run_examples(text := page.read_text())
    made = set(kernels.rglob("*")) - set(kernels.glob("*.so"))  # the C of `partmap run`
    assert made == ready, "it compiled what `partmap compile` had not"
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
