"""The parts of `partmap calibrate` that need no MPI. tests/clients runs the whole."""

import itertools
import sys

import numpy as np
import pytest
from support import run

import partmap as pm
from partmap.calibration import figures, switches


def latencies(groups, noise, seed=0):
    exact = 1.5 + 0.3 * np.not_equal.outer(groups, groups)
    noisy = exact + np.random.default_rng(seed).exponential(noise, (2, *exact.shape))
    return np.triu(noisy, 1) + np.triu(noisy, 1).swapaxes(1, 2)


@pytest.mark.parametrize("n", [3, 4, 9, 10])
def test_each_two_nodes_meet_once_and_none_twice_in_a_round(n):
    rounds = list(switches._tournament(n))
    assert all(len(set(own.ravel())) == own.size for own in rounds)
    met = sorted(tuple(sorted(pair)) for own in rounds for pair in own.tolist())
    assert met == list(itertools.combinations(range(n), 2))


@pytest.mark.parametrize("seed", range(5))
def test_uneven_leaves_are_found_through_noise_and_none_is_made_up(seed):
    leaves = np.random.default_rng(seed).permutation([0] * 9 + [1] * 5 + [2] * 2)
    (found,) = switches.groupings(latencies(leaves, 0.03, seed))
    assert (np.equal.outer(found.groups, found.groups) == np.equal.outer(leaves, leaves)).all()
    for noise in 0.001, 0.03, 0.3:
        assert switches.groupings(latencies(0 * leaves, noise, seed)) == []


def test_a_change_of_protocol_is_found_and_the_machine_keeps_it():
    def seconds_for(size):
        return size / 5e9 + 2e-6 * (size > 4040)

    machine = pm.Machine.hierarchy([2], bandwidths=[5e9], latencies=[0], overhead=0)
    sizes = figures.telling_sizes(seconds_for)
    machine.copy_times = np.column_stack([sizes, seconds_for(sizes)])
    pm.write_machine("machine.json", machine)
    machine, pair = pm.read_machine("machine.json"), pm.generate.grid([2])
    for size in 100, 3900, 4100, 77_000, 10**8:
        result = pm.evaluate(pair, [0, 1], machine, step=pm.Step(0, size, sends="edges"))
        assert result.step_time == pytest.approx(2 * seconds_for(size))


def test_without_a_launcher_it_says_how_to_start():
    assert "mpirun -n" in run(sys.executable, "-m", "partmap", "calibrate", status=2).stderr
