import tomllib

import pytest
from packaging.requirements import Requirement
from support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
WANTED = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["kaminpar"]]
# The last minor version of Python 3 for which each backend has a wheel, and where.
LAST_PYTHON = {"pymetis": 14, "kahip": 14, "mtkahypar": 15, "pyscotch": 99, "kaminpar": 13}
WHEELS = {
    ("linux", "x86_64"): "pymetis kahip mtkahypar pyscotch kaminpar",
    ("linux", "aarch64"): "mtkahypar pyscotch kaminpar",
    ("linux", "ppc64le"): "",
    ("darwin", "arm64"): "pymetis kahip mtkahypar kaminpar",
    ("darwin", "x86_64"): "pymetis mtkahypar",
    ("win32", "AMD64"): "kahip mtkahypar",
    ("win32", "ARM64"): "mtkahypar",
}


def asked_for(system, machine, minor=12):
    where = {"sys_platform": system, "platform_machine": machine, "python_version": f"3.{minor}"}
    return [r for r in map(Requirement, WANTED) if not r.marker or r.marker.evaluate(where)]


def allows(platform, name, version):
    return all(version in r.specifier for r in asked_for(*platform) if r.name == name)


@pytest.mark.parametrize("platform", WHEELS, ids="-".join)
def test_pip_asks_for_the_backends_that_have_a_wheel(platform):
    for minor in range(11, 17):
        asked = {r.name for r in asked_for(*platform, minor)} & set(LAST_PYTHON)
        assert asked == {name for name in WHEELS[platform].split() if minor <= LAST_PYTHON[name]}


@pytest.mark.parametrize(
    ("platform", "name", "last", "later"),
    [
        (("darwin", "x86_64"), "numba", "0.62.1", "0.63.0"),
        (("win32", "ARM64"), "mtkahypar", "1.7", "1.7.post1"),
    ],
)
def test_pip_stops_at_the_last_release_with_a_wheel(platform, name, last, later):
    assert allows(platform, name, last)
    assert not allows(platform, name, later)
    assert allows(("linux", "x86_64"), name, later)
