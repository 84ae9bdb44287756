import contextlib
import os
import re
import sys
from pathlib import Path

import fuzz
import numpy as np
import pytest
from fuzz_samples import GRAPHS, OTHERS
from support import run

import partmap as pm

CASES = 6000


def test_mutated_files_give_a_result_or_one_of_our_errors():
    said = run(sys.executable, fuzz.__file__, "--seed", 0, "--cases", CASES).stdout
    read, refused = map(int, re.search(r"(\d+) read, (\d+) refused, 0 failed", said).groups())
    assert read + refused == CASES
    assert min(read, refused) > CASES / 10


@pytest.mark.parametrize("digits", [400, 5000])  # past a float, and past what int() converts
def test_any_number_in_a_file_may_be_huge(digits):
    refused = 0
    for name, data, read in fuzz.samples():
        for number in re.finditer(rb"\d+", data):
            huge = data[: number.start()] + b"9" * digits + data[number.end() :]
            try:
                fuzz.attempt(name, huge, read)
            except pm.PartmapError:
                refused += 1
    assert refused > 500


@pytest.mark.parametrize(
    ("name", "before", "mark", "cause"),
    [
        ("titled.csv", b"3,4", b"#", "line 1: .* not a number"),
        ("pairs.csv", b"block", b"(", None),
        ("named.csv", b"7;", b";", "line 10: 2000004 fields"),
        ("tree.conf", b"Nodes", b" ", "line 1: '!Nodes'"),
        ("blocks.conf", b"BlockName", b"\n", "line 2000001: '!BlockName'"),
        ("owner", b"format", b"a", None),
    ],
)
def test_a_long_run_of_one_mark_still_gets_an_answer(name, before, mark, cause):
    """Work that is quadratic in the run would take hours."""
    _, data, read = next(sample for sample in fuzz.samples() if sample[0] == name)
    at = data.index(before)
    with pytest.raises(pm.InputError, match=cause) if cause else contextlib.nullcontext():
        fuzz.attempt(name, data[:at] + mark * 2_000_000 + b"!" + data[at:], read)


def reading(path, text, read):
    path.write_text(text, encoding="utf-8")
    try:
        result = read(path)
    except pm.InputError:
        return "refused"
    if isinstance(result, pm.Graph):
        return result.to_scipy().toarray().tolist()
    return result.tolist() if isinstance(result, np.ndarray) else repr(result)


@pytest.mark.filterwarnings("ignore::partmap.InputWarning")
@pytest.mark.parametrize("line", ["\n", "# licence\n", "% licence\n"])
def test_the_length_of_an_opening_comment_changes_no_reading(line, tmp_path):
    readable = 0
    for name, text, read in [*((*sample, pm.read_graph) for sample in GRAPHS.items()), *OTHERS]:
        for path in tmp_path / name, tmp_path / Path(name).stem:
            short = reading(path, line * 2 + text, read)
            readable += short != "refused"
            for count in 60, 3000:
                assert reading(path, line * count + text, read) == short, (path.name, count)
    assert readable > 50


@pytest.mark.parametrize("text", ["\x1e", '\n"'])
@pytest.mark.parametrize("name", ["groups.txt", "fixed.map"])
def test_a_file_without_a_single_field_is_refused(name, text, tmp_path):
    read = next(sample[2] for sample in OTHERS if sample[0] == name)
    assert reading(tmp_path / name, text, read) == "refused"


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_crash_and_a_stray_error_are_noticed():
    for read, fault in (lambda _: os._exit(1), "died"), (lambda _: {}[0], "KeyError"):
        found = dict(fuzz.outcomes([5, 6], [("f.txt", b"1 2\n", read)]))
        assert fault in found[5] and fault in found[6]
