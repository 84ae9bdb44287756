import os
import re
import sys

import fuzz
import pytest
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


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_crash_and_a_stray_error_are_noticed():
    for read, fault in (lambda _: os._exit(1), "died"), (lambda _: {}[0], "KeyError"):
        found = dict(fuzz.outcomes([5, 6], [("f.txt", b"1 2\n", read)]))
        assert fault in found[5] and fault in found[6]
