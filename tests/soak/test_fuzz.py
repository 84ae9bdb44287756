import os
import re
import sys

import fuzz
import pytest
from support import run

CASES = 6000


def test_mutated_files_give_a_result_or_one_of_our_errors():
    said = run(sys.executable, fuzz.__file__, "--seed", 0, "--cases", CASES).stdout
    read, refused = map(int, re.search(r"(\d+) read, (\d+) refused, 0 failed", said).groups())
    assert read + refused == CASES
    assert min(read, refused) > CASES / 10


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_crash_and_a_stray_error_are_noticed():
    for read, fault in (lambda _: os._exit(1), "died"), (lambda _: {}[0], "KeyError"):
        found = dict(fuzz.outcomes([5, 6], [("f.txt", b"1 2\n", read)]))
        assert fault in found[5] and fault in found[6]
