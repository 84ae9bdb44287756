import inspect
import json
import os
import pydoc
import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from release import interface
from support import ROOT, is_balanced, needs_backend, run, write

import partmap as pm

MESH = pm.generate.delaunay(2000)
START = np.arange(2000) % 4
SHARED = "preset backend imbalance balance fixed threads seed time_limit timeout reproducible "
SHARED += "executor progress groups connected allow_empty least objective step"
FUNCTIONS = {
    "partition": lambda **options: pm.partition(MESH, 4, **options),
    "map": lambda **options: pm.map_graph(MESH, "2:2", **options),
    "refine": lambda **options: pm.refine(MESH, START, "2:2", **options),
}


def test_all_functions_list_the_same_options():
    flags = {"--" + name.replace("_", "-") for name in SHARED.split()} - {"--progress", "--step"}
    flags |= {"--step-seconds", "--step-bytes"}
    for function in pm.partition, pm.map_graph, pm.refine:
        assert set(SHARED.split()) <= set(inspect.signature(function).parameters)
    for name in FUNCTIONS:
        assert flags <= set(interface.commands()[name]["flags"])


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_options_take_effect_through_each_function(function):
    calls = []
    with ThreadPoolExecutor(3) as pool:
        options = {"preset": "fast", "reproducible": True, "balance": "degree", "imbalance": 0.01}
        result = function(executor=pool, progress=lambda *counts: calls.append(counts), **options)
    assert calls[-1][0] == len(result.trace)
    assert result.settings["threads"] == 3
    assert is_balanced(MESH.degrees, result.assignment, 4, 0.01)
    assert (function(threads=1, **options).assignment == result.assignment).all()
    assert (function(threads=1, seed=1, **options).assignment != result.assignment).any()
    assert any(task.backend.startswith("scotch") for task in function(backend="scotch").trace)
    assert function(time_limit=0.05).balanced
    with pytest.raises(pm.BackendTimeoutError):
        function(backend="kaffpa:strong", timeout=1e-3)
    with pytest.raises(TypeError, match="presets"):
        function(presets="fast")


@needs_backend("metis")
def test_partition_searches_unless_it_is_asked_for_one_run():
    searched = pm.partition(MESH, 8)
    assert searched.settings["preset"] == "fast"
    for options in {"backend": "metis"}, {"options": {"ncuts": 1}}, {"repair": False}:
        plain = pm.partition(MESH, 8, **options)
        assert [task.backend for task in plain.trace] == ["metis:kway"]
        assert searched.cut < plain.cut
    assert pm.partition(MESH, 8, initial=plain.assignment, preset="fast").cut < plain.cut


@pytest.mark.parametrize("option", [{"preset": "eco"}, {"time_limit": 1}, {"connected": True}])
def test_what_cannot_apply_is_refused_by_name(option):
    with pytest.raises(pm.InputError, match=f"{next(iter(option))} cannot apply"):
        pm.partition(MESH, 4, repair=False, **option)


@pytest.mark.parametrize(
    "command",
    ["partition g.graph -k 4", "map g.graph --mesh 2x2", "refine g.graph start --hierarchy 2:2"],
)
def test_rules_come_from_files_and_flags(command):
    pm.write_graph("g.graph", MESH.replace(vertex_weights=np.column_stack([START + 1, 4 - START])))
    for name, values in (
        ("start", START),
        ("fixed", [3] + [-1] * 1999),
        ("groups", [5, 5] + [-1] * 1998),
    ):
        np.savetxt(name, values, "%d")
    flags = (
        "--fixed fixed --groups groups --connected --imbalance 0.1,0.2 --preset fast --json -o out"
    )
    said = json.loads(run(sys.executable, "-m", "partmap", *command.split(), *flags.split()).stdout)
    assert (said["pieces"], said["empty_blocks"], len(said["imbalances"])) == (4, 0, 2)
    assert pm.read_assignment("out")[:2].tolist() == [3, 3]


def test_released_options_that_cannot_apply_are_named():
    graph = pm.generate.grid([8, 8])
    with pytest.warns(pm.InputWarning, match="adaptive=False does not apply to the method block"):
        pm.map_graph(graph, "2:2", method="block", adaptive=False)
    with pytest.warns(pm.InputWarning, match="parallel_backend does not apply") as caught:
        pm.map_graph(graph, "2:2", "fast", backend="metis", parallel_backend="scotch")
    assert caught[0].filename == __file__


@pytest.mark.parametrize("method", ["hash", "block", "core-tree"])
def test_a_preset_that_a_method_has_no_use_for_is_named(method):
    with pytest.warns(
        pm.InputWarning, match=f"preset strong does not apply to the method {method}"
    ):
        pm.map_graph(MESH, "2:2", "strong", method=method)
    with warnings.catch_warnings(action="error"):
        pm.map_graph(MESH, "2:2", method=method)
        pm.map_graph(MESH, "2:2", "fast", method=method, objective="volume")


def test_a_type_checker_knows_the_shared_options():
    calls = [
        "pm.map_graph(None, '2:2', connected=True, fixed=[0], objective='volume', time_limit=1)",
        "pm.partition(None, 2, conected=True)",
        "pm.refine(None, [0], '2:2', time_limit='soon')",
    ]
    write("calls.py", "\n".join(["import partmap as pm", *calls]))
    mypy = sys.executable, "-m", "mypy", "--follow-imports=silent", "calls.py"
    said = run(*mypy, status=1, env=os.environ | {"MYPYPATH": str(ROOT)}).stdout
    errors = re.findall(r"^calls.py:(\d+): error: (.*)", said, re.M)
    assert [line for line, _ in errors] == ["3", "4"]
    assert '"conected"' in errors[0][1]
    assert '"time_limit"' in errors[1][1]


def test_help_shows_the_shared_options():
    shown = pydoc.render_doc(pm.refine, renderer=pydoc.plaintext)
    assert "connected: 'bool' = False" in shown
    assert "Give no block two pieces" in shown
