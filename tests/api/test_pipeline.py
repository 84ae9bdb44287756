import inspect
import json
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from release import interface
from support import is_balanced, needs_backend, run

import partmap as pm

MESH = pm.generate.delaunay(2000)
START = np.arange(2000) % 4
SHARED = "preset backend imbalance balance fixed threads seed time_limit timeout reproducible "
SHARED += "executor progress groups connected allow_empty objective"
DOORS = {
    "partition": lambda **options: pm.partition(MESH, 4, **options),
    "map": lambda **options: pm.map_graph(MESH, "2:2", **options),
    "refine": lambda **options: pm.refine(MESH, START, "2:2", **options),
}


def test_all_doors_list_the_same_options():
    flags = {"--" + name.replace("_", "-") for name in SHARED.split() if name != "progress"}
    for function in pm.partition, pm.map_graph, pm.refine:
        assert set(SHARED.split()) <= set(inspect.signature(function).parameters)
    for name in DOORS:
        assert flags <= set(interface.commands()[name]["flags"])


@pytest.mark.parametrize("door", DOORS.values(), ids=DOORS)
def test_options_take_effect_through_each_door(door):
    calls = []
    with ThreadPoolExecutor(3) as pool:
        options = {"preset": "fast", "reproducible": True, "balance": "degree", "imbalance": 0.01}
        result = door(executor=pool, progress=lambda *counts: calls.append(counts), **options)
    assert calls[-1][0] == len(result.trace)
    assert result.settings["threads"] == 3
    assert is_balanced(MESH.degrees, result.assignment, 4, 0.01)
    assert (door(threads=1, **options).assignment == result.assignment).all()
    assert (door(threads=1, seed=1, **options).assignment != result.assignment).any()
    assert any(task.backend.startswith("scotch") for task in door(backend="scotch").trace)
    assert door(time_limit=0.05).balanced
    with pytest.raises(pm.BackendTimeoutError):
        door(backend="kaffpa:strong", timeout=1e-3)
    with pytest.raises(TypeError, match="presets"):
        door(presets="fast")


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
