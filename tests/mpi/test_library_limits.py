"""What ParMETIS and ParHIP do with their arguments, repeated here in plain arithmetic."""

import numpy as np
import pytest

from partmap.mpi.backends import parhip, parmetis


@pytest.mark.parametrize("k", [3, 88_064, 10**6])
def test_shares_add_up_to_one_in_single_precision(k):
    shares = parmetis.summable(np.full(k, 1 / k)).astype(np.float32)
    assert abs(np.cumsum(shares)[-1] - 1) < 1e-3 and shares.min() > 0.9 / k


def test_an_imbalance_survives_being_cut_to_per_cents():
    given = [int(100 * parhip.in_per_cent(bound)) for bound in (0, 0.009, 0.03, 0.29)]
    assert given == [0, 1, 3, 29]
