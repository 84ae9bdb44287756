"""``partmap compile``."""

import json

from partmap.cli import options as o


def command(as_json: o.Json = False) -> None:
    """Compile all inner loops now, so that no later run has to."""
    from partmap.api.compiling import compile_kernels
    from partmap.kernels import jit

    folder = compile_kernels()
    if as_json:
        print(json.dumps({"folder": str(folder), "files": sorted(jit.entries)}))
    else:
        print(f"{len(jit.entries)} kernels are ready in {folder}")
