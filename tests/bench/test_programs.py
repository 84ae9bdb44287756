import json
import os
import re
import shutil
import sys
from pathlib import Path

import psutil
import pytest
from support import ROOT, cut, run, write

import partmap as pm
from partmap.bench import Entrant, Sweep

MESH = pm.generate.delaunay(600)
needs_programs = pytest.mark.skipif(
    not (shutil.which("gpmetis") and shutil.which("scotch_gmap")),
    reason="the programs of METIS and Scotch are not installed",
)


def python(code, *words, **settings):
    return Entrant("mine", {"command": [sys.executable, "-c", code, *words], **settings})


def one_run(entrant, graph=MESH, target=2, **options):
    return pm.bench.run(Sweep({"g": graph}, [target], [entrant], **options))[0]


@needs_programs
def test_the_example_goes_from_files_to_a_table_and_agrees_with_the_programs():
    name = "a $(touch hit); b.graph"
    pm.write_graph(name, MESH)
    run("sh", ROOT / "examples" / "comparison.sh", name)
    records = pm.bench.read_records("runs.jsonl")
    assert len(records) == 48 and not any("error" in own for own in records)
    (found,) = pm.bench.select(records, entrant="gpmetis", machine=16, imbalance=0.01, seed=3)
    run("gpmetis", "-seed=3", "-ufactor=10", name, 16)
    assert found["cut"] == cut(MESH, pm.read_assignment(f"{name}.part.16"))
    assert r"a \$(touch hit); b.graph & k=16" in Path("table.tex").read_text()
    assert Path("profile.pdf").exists() and Path("time.pdf").exists() and not Path("hit").exists()


@needs_programs
@pytest.mark.parametrize("machine", ["2:3:2@1:5:50", "torus:2x8", "mesh:6x2"])
def test_a_mapper_gets_the_machine_in_its_own_numbering(machine):
    script = 'scotch_gmap "$@" && gmtst "$@" > "$0"'
    files = "{folder}/report", "{scotch_graph}", "{scotch_target}", "{output}"
    weighted = MESH.replace(vertex_weights=[0.5, 0.75] * 300)
    found = one_run(Entrant("gmap", {"command": ["sh", "-c", script, *files]}), weighted, machine)
    spans = re.search(r"CommExpan=\S+\s+\((\d+)\)", Path("report").read_text())[1]
    assert found["cost"] == 2 * int(spans) and found["imbalance"] < 0.1


def test_fields_are_filled_in_and_each_stays_one_word():
    code = "import json, sys; json.dump(sys.argv[2:], open(sys.argv[1], 'w')); "
    code += "print('1\\n2\\n' * 300); print('took 7.5 s', file=sys.stderr)"
    words = "{hierarchy} {distance}", "{imbalance}/{percent}/{permille}", "{{k}}{k}", "; $HOME"
    settings = {"output": "-", "base": 1, "seconds": r"took (\S+)"}
    found = one_run(python(code, "{folder}/words", *words, **settings), target="2:2")
    assert json.loads(Path("words").read_text()) == ["2:2 1:10", "0.03/3/30", "{k}4", "; $HOME"]
    assert (found["status"], found["seconds"]) == ("unbalanced", 7.5)
    assert found["cut"] == cut(MESH, [0, 1] * 300) and found["cpu_seconds"] > 0


def test_a_script_beside_the_sweep_is_found_and_ids_do_not_confuse_its_answer():
    Path("sub").mkdir()
    write("sub/g.csv", "from,to\nd,c\nc,b\nb,a\n")
    write("sub/halve.py", "import sys; open(sys.argv[1], 'w').write('0\\n0\\n1\\n1\\n')")
    old = Path(write("sub/old.part", "mine"))
    entrant = f"{{ command = '{sys.executable} halve.py old.part', output = 'old.part' }}"
    write("sub/s.toml", f'graphs = ["g.csv"]\nmachines = [2]\nentrants = [{entrant}]')
    (found,) = pm.bench.run(Sweep.from_toml("sub/s.toml"))
    assert (found["entrant"], found["cut"]) == (Path(sys.executable).name, 1)
    assert old.read_text() == "mine" and str(Path("sub/halve.py").absolute()) in found["versions"]


def test_a_bound_is_never_rounded_for_a_program():
    found = one_run(python("", "{permille}", "{output}"), imbalance=0.0025)
    assert found["status"] == "unsupported" and "thousandths" in found["error"]


@pytest.mark.parametrize(
    ("code", "text"),
    [
        ("import sys; sys.exit('no licence')", "exited with status 1; it last said: no licence"),
        ("import os; os.abort()", "crashed (Aborted)"),
        ("print('out of memory')", "wrote no {output}; it last said: out of memory"),
        ("open('output', 'w').write('0\\n')", "gave no partition (output"),
    ],
)
def test_a_failure_shows_the_programs_own_words(code, text):
    found = one_run(python(code, "{output}"))
    assert found["status"] == "crashed" and text in found["error"]


def test_a_program_that_runs_too_long_is_stopped_with_its_children():
    script = f"sleep 600 & echo $! > {os.getcwd()}/pid; wait"
    found = one_run(Entrant("slow", {"command": ["sh", "-c", script, "{output}"]}), timeout=1)
    assert found["status"] == "timeout"
    child = int(Path("pid").read_text())
    left = [own for own in psutil.process_iter() if own.pid == child]
    assert all(own.status() == "zombie" for own in psutil.wait_procs(left, 5)[1])


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"command": "no-such-program {output}"}, "was not found"),
        ({"command": "sh {grahp} {output}"}, "unknown field in the command of x 'grahp'"),
        ({"command": "sh {graph}"}, "needs {output} in its command"),
        ({"command": "sh 'open"}, "cannot be split"),
        ({"command": "sh {output}", "seconds": "no group"}, "one group"),
        ({"command": "sh {output}", "preset": "eco"}, "setting of the program x"),
        ({"command": "sh", "output": "../old.part"}, "must lie in the program's own folder"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(settings, text):
    with pytest.raises(pm.InputError, match=text):
        one_run(Entrant("x", settings))


def test_a_child_of_an_adapter_can_read_the_metis_file():
    class External(pm.adapters.Adapter):
        name = "external"

        def partition(self, request):
            import subprocess

            with request.metis_file() as path:
                n = int(subprocess.check_output(["head", "-1", path]).split()[0])
            return [2 * v // n for v in range(n)]

    pm.register_backend(External)
    assert pm.partition(pm.generate.grid([20, 4]), 2, "external").cut == 4
