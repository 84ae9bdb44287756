import os
import random
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import partmap as pm
from partmap.scheduler.budget import thread_budget
from partmap.scheduler.engine import Engine
from partmap.scheduler.policies import POLICIES
from partmap.scheduler.simulation import SimulatedRunner, replay
from partmap.scheduler.task import ANY_NUMBER, Task


def splits(fanouts, size, most):
    yield [Task(None, size, level=len(fanouts), max_threads=most())]
    if fanouts:
        yield [splits(fanouts[1:], size // fanouts[0] + i, most) for i in range(fanouts[0])]


def simulate(policy, budget, fanouts, most=lambda: ANY_NUMBER, noise=lambda: 1):
    runner = SimulatedRunner(lambda task, threads: noise() * task.size / threads)
    engine = Engine(budget, policy, runner=runner)
    engine.run(splits(fanouts, 10_000, most))
    return sorted(engine.trace, key=lambda task: (task.start, task.id))


def peak(trace):
    return max(sum(t.threads for t in trace if t.start <= at.start < t.end) for at in trace)


@pytest.mark.parametrize("policy", POLICIES)
def test_every_budget_is_kept_and_used(policy):
    for budget in range(1, 257):
        trace = simulate(policy, budget, [3, 4])
        assert (len(trace), peak(trace)) == (16, budget)


@pytest.mark.parametrize("policy", POLICIES)
@given(st.integers(1, 256), st.lists(st.integers(1, 5), max_size=3), st.integers())
def test_any_tree_of_tasks_runs_in_order_within_the_budget(policy, budget, fanouts, seed):
    draw = random.Random(seed)
    trace = simulate(policy, budget, fanouts, lambda: draw.choice([1, 3, ANY_NUMBER]), draw.random)
    ends, count = {task.id: task.end for task in trace}, 1
    for fanout in reversed(fanouts):
        count = 1 + fanout * count
    assert len(ends) == count
    assert peak(trace) <= budget
    assert all(ends[parent] <= task.start for task in trace for parent in task.after)


def test_each_policy_follows_its_rule():
    def threads(policy):
        return [task.threads for task in simulate(policy, 8, [3])]

    assert threads("naive") == [8, 8, 8, 8]
    assert threads("layer") == threads("nb_layer") == [8, 3, 3, 2]
    assert threads("queue") == [8, 2, 3, 3]  # the last child is the largest


@pytest.mark.parametrize(
    ("policy", "waits"), [("layer", True), ("nb_layer", False), ("queue", False)]
)
def test_only_layer_has_a_barrier(policy, waits):
    trace = simulate(policy, 4, [4, 2], noise=random.Random(1).random)
    last_end = max(task.end for task in trace if task.level == 1)
    assert (min(task.start for task in trace if task.level == 0) >= last_end) == waits


def test_a_replay_is_bounded_by_the_work_and_the_longest_chain():
    trace = pm.map_graph(pm.generate.delaunay(3000), "2:4:4", "fast", threads=1).trace
    work = sum(task.end - task.start for task in trace)
    chains = {}
    for task in trace:
        chains[task.id] = task.end - task.start + max(map(chains.get, task.after), default=0)
    assert max(task.end for task in replay(trace, 1)) == pytest.approx(work)
    assert max(task.end for task in replay(trace, 1024)) == pytest.approx(max(chains.values()))


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU affinity here")
def test_the_default_budget_heeds_affinity_and_slurm(monkeypatch):
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        assert thread_budget(None) == 1
    finally:
        os.sched_setaffinity(0, cores)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert (thread_budget(None), thread_budget(7)) == (1, 7)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "9" * 5000)
    assert 1 <= thread_budget(None) <= len(cores)


V1, V2 = "cgroup cgroup rw,cpu,cpuacct", "cgroup2 cgroup2 rw"
PERIOD = {"cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("group", "root", "system", "files", "cores"),
    [
        ("0::/", "/", V2, {"cpu.max": "250000 100000"}, 3),
        ("0::/", "/", V2, {"cpu.max": "max 100000"}, 64),
        ("0::/a/b", "/", V2, {"a/b/cpu.max": "max 100000", "a/cpu.max": "400000 100000"}, 4),
        ("0::/a/b", "/", V2, {"a/b/cpu.max": "500 1000", "a/cpu.max": "400000 100000"}, 1),
        ("0::/a", "/", V2, {"other/cpu.max": "100000 100000"}, 64),
        ("0::/../a", "/", V2, {"cpu.max": "200000 100000"}, 2),
        ("3:cpu,cpuacct:/box/1", "/box/1", V1, PERIOD | {"cpu.cfs_quota_us": "500000"}, 5),
        ("3:cpu,cpuacct:/a/b", "/", V1, PERIOD | {"cpu.cfs_quota_us": "600000"}, 6),
        ("3:cpu,cpuacct:/", "/", V1, PERIOD | {"cpu.cfs_quota_us": "-1"}, 64),
        ("nonsense", "/", V2, {}, 64),
    ],
)
def test_the_default_budget_heeds_cpu_quotas(monkeypatch, group, root, system, files, cores):
    top = Path("control groups").absolute()
    for name, text in files.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(text + "\n")
    place = str(top).replace(" ", r"\040")
    Path("cgroup").write_text(f"4:cpuset:/elsewhere\n{group}\n")
    Path("mountinfo").write_text(
        f"1 0 8:1 / / rw - ext4 /dev/sda1 rw\n2 1 0:30 {root} {place} rw shared:9 - {system}\n"
    )
    monkeypatch.setattr("partmap.scheduler.budget._PROCESS", Path())
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE":
        monkeypatch.delenv(name, raising=False)
    assert thread_budget(None) == cores
