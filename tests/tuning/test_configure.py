"""What each preset does at the top split. A change to the tuning shows here as a changed row."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import partmap as pm
from partmap.tuning.configure import configure, joint_level, shared_copy_size
from partmap.tuning.presets import PRESETS
from partmap.tuning.traits import SplitShape, Traits

TREE = pm.Machine.hierarchy("4:4:5")
PROBLEMS = {
    "small mesh": Traits(TREE, 10_000, 70_000, False),
    "large mesh": Traits(TREE, 2_000_000, 14_000_000, False),
    "skewed graph": Traits(TREE, 30_000, 900_000, True),
    "one rank a core": Traits(pm.Machine.hierarchy("48:2:48"), 4608, 32_256, False),
}
# Vertices of the copy that is split; then starts, tries, sweeps, generations, and further tools.
TABLE = """
small mesh      | fast   |  10000  2  4  60 0 joint
small mesh      | eco    |  10000  4  6  90 2 joint
small mesh      | strong |  10000 10  9 150 4 flows
large mesh      | fast   |  45000  2  4  60 0 joint
large mesh      | eco    | 2000000  4  6  90 2 joint
large mesh      | strong | 2000000 10  9 150 4 flows
skewed graph    | fast   |  30000  1  3  45 0 propagation
skewed graph    | eco    |  30000  2  4  60 0 propagation
skewed graph    | strong |  30000  4  6  90 2 propagation
one rank a core | fast   |   4608  2  1 100 0 near-boxes joint
one rank a core | eco    |   4608  4  1 400 1 near-boxes joint
one rank a core | strong |   4608  8  2 1000 3 bisection near-boxes
"""


def top_split(preset, traits):
    n = min(traits.n, shared_copy_size(preset, traits))
    copy, sizes = traits._replace(n=n, size=traits.size * n // traits.n), traits.machine.sizes
    return n, configure(preset, copy, SplitShape(len(sizes) - 1, n, copy.size, sizes[-1]))


def describe(problem, preset):
    n, config = top_split(PRESETS[preset], PROBLEMS[problem])
    tools = {
        "flows": config.flow_starts,
        "propagation": config.label_propagation,
        "bisection": config.bisection,
        "near-boxes": config.near_boxes,
        "joint": joint_level(PRESETS[preset], PROBLEMS[problem]),
    }
    effort = n, config.starts, config.tries, config.sweeps, len(config.generations)
    return [*map(str, effort), *filter(tools.get, tools)]


@pytest.mark.parametrize("row", TABLE.strip().splitlines())
def test_what_each_preset_does(row):
    problem, preset, expected = (cell.strip() for cell in row.split("|"))
    assert describe(problem, preset) == expected.split()


@given(st.integers(1, 10**7), st.integers(1, 60), st.booleans(), st.sampled_from(["8", "64:2:8"]))
def test_a_stronger_preset_never_anneals_less_in_all(n, degree, is_network, machine):
    traits = Traits(pm.Machine.hierarchy(machine), n, n * degree, is_network)
    split = SplitShape(traits.machine.num_levels - 1, n, traits.size, 8)
    configs = [configure(preset, traits, split) for preset in PRESETS.values()]
    efforts = [config.starts * config.sweeps * (1 + 2 * config.bisection) for config in configs]
    assert efforts == sorted(efforts)
