"""Seeds for tasks."""

from __future__ import annotations

import hashlib


def derive(seed: int, *place: int | str) -> int:
    """A seed for one task that depends on its place in the job, and not on when it runs."""
    text = ",".join(map(str, (seed, *place)))
    return int.from_bytes(hashlib.blake2s(text.encode(), digest_size=4).digest()) >> 1
