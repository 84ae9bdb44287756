"""Parallel loops, their place in the trace, and what spare threads cost."""

import itertools
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import fine_grain, run, script

import partmap as pm
from partmap import loops
from partmap.io.traces import read_trace, write_trace
from partmap.result import TaskRecord
from partmap.scheduler import workers
from partmap.scheduler.budget import usable_cores
from partmap.scheduler.engine import Engine
from partmap.scheduler.simulation import replay
from partmap.scheduler.task import Task


def helped(crew, function, *columns):
    records = []
    try:
        with loops.helped_by(crew, records):
            return loops.run("test", function, *columns), records
    finally:
        crew.dismiss()


def helpers():
    return [thread for thread in threading.enumerate() if thread.name == "partmap-loop"]


def test_the_whole_budget_works_at_once_and_no_more():
    meeting, seen = threading.Barrier(4, timeout=60), set()

    def piece(i):
        seen.add(threading.get_ident())
        meeting.wait()
        return i * i

    results, (record,) = helped(loops.Crew(4), piece, range(12))
    assert results == [i * i for i in range(12)]
    assert record.threads <= len(seen) == 4
    assert 1 <= record.pieces <= 12


def test_threads_that_run_tasks_do_not_help():
    crew = loops.Crew(3)
    with crew.occupied(2):
        threads, _ = helped(crew, lambda _: threading.get_ident(), range(50))
    assert set(threads) == {threading.get_ident()}


def test_a_task_that_outlives_its_call_starts_no_helpers():
    crew, before = loops.Crew(3), set(helpers())
    crew.dismiss()
    with loops.helped_by(crew, []):
        assert loops.run("late", abs, [-1, -2, -3]) == [1, 2, 3]
    assert set(helpers()) <= before


def test_an_error_in_a_piece_reaches_the_caller_and_ends_the_loop():
    begun = []

    def piece(i):
        begun.append(i)
        return 1 / (i - 3)

    with pytest.raises(ZeroDivisionError):
        helped(loops.Crew(1), piece, range(9))
    assert begun == [0, 1, 2, 3]
    with pytest.raises(ZeroDivisionError):
        helped(loops.Crew(3), piece, range(9))


@given(st.lists(st.integers(0, 50) | st.just(5000), max_size=200), st.integers(1, 9))
def test_runs_of_rows_cover_each_row_once(degrees, count):
    ends = loops.row_ends(np.cumsum([0, *degrees]), count)
    assert (ends[0], ends[-1]) == (0, len(degrees))
    assert len(ends) <= count + 1
    assert not degrees or min(np.diff(ends)) > 0


def test_a_task_with_loops_is_a_chain_in_the_trace():
    def twice():
        return [loops.run(label, abs, [-1, -2]) for label in ("first", "second")]

    def job():
        loops.run("before", abs, [1, 2])
        return (yield [Task(twice, label="task")])

    engine = Engine(1)
    assert engine.run(job()) == [[[1, 2], [1, 2]]]
    trace = engine.trace
    assert [r.backend for r in trace if r.backend != "task"] == ["before", "first", "second"]
    assert [r.after for r in trace] == [(), *((r.id,) for r in trace[:-1])]
    assert all(a.end <= b.start for a, b in itertools.pairwise(trace))


@pytest.mark.parametrize(("workers", "seconds"), [(1, 14), (4, 5), (5, 5), (12, 3), (64, 3)])
def test_the_pieces_of_a_loop_are_projected_side_by_side(workers, seconds):
    loop = TaskRecord(-1, 0, None, "loop", 1, 0, 12, id=0, pieces=12)
    task = TaskRecord(-1, 0, None, "task", 1, 12, 14, id=1, after=(0,))
    assert max(record.end for record in replay([loop, task], workers)) == seconds


def test_a_trace_file_keeps_the_pieces():
    with fine_grain(2000):
        trace = pm.partition(pm.generate.delaunay(5000), 4, threads=1).trace
    write_trace("trace.json", trace)
    assert tuple(read_trace("trace.json")) == trace
    assert max(record.pieces for record in trace) > 1


def test_calls_from_several_threads_agree_and_leave_no_helpers():
    graph = pm.generate.delaunay(3000)
    with fine_grain(2000), ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda t: pm.partition(graph, 6, threads=t), [1, 2, 5]))
    assert all((result.assignment == results[0].assignment).all() for result in results)
    for helper in helpers():
        helper.join(60)
    assert helpers() == []


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_loops_work_after_a_fork():
    code = """
        import os
        import partmap as pm
        matrix = pm.generate.grid([500, 400]).to_scipy()
        cut = pm.partition(matrix, 4, threads=2).cut
        if not (child := os.fork()):
            os._exit(pm.partition(matrix, 4, threads=2).cut != cut)
        print(os.waitpid(child, 0)[1])
    """
    assert run(*script(code)).stdout == "0\n"


def test_spare_threads_add_no_work_and_no_workers():
    graph = pm.generate.delaunay(30_000)
    pm.shutdown()
    few, many = (pm.map_graph(graph, "4:8:6", "fast", threads=t) for t in (2, 64))
    assert (few.assignment == many.assignment).all()
    assert len(workers._alive) <= max(2, usable_cores())
