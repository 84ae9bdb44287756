"""``partmap compile``."""

import contextlib
import json

from partmap.cli import options as o
from partmap.errors import CapabilityError


def command(as_json: o.Json = False) -> None:
    """Compile all inner loops now, so that no later run has to."""
    from partmap.api.compiling import compile_kernels
    from partmap.compiled.building import profiler, stand_ins
    from partmap.kernels import jit

    folder = compile_kernels()
    with contextlib.suppress(CapabilityError):  # without a C compiler, `partmap run` says so
        stand_ins()
        profiler()
    if as_json:
        print(json.dumps({"folder": str(folder), "files": sorted(jit.entries)}))
    else:
        print(f"{len(jit.entries)} kernels are ready in {folder}")
