import pytest
from soak import cases


@pytest.mark.parametrize("first", range(0, 1000, 250))
def test_generated_cases(first):
    for seed in range(first, first + 250):
        print(f"python tests/soak/cases.py --seed {seed} --cases 1")
        cases.run_case(seed)


@pytest.mark.parametrize("seed", [10214, 216395])
def test_cases_that_once_failed(seed):
    cases.run_case(seed)
