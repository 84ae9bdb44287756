"""``partmap install``."""

from pathlib import Path
from typing import Annotated

from partmap.cli.options import option


def command(
    prefix: Annotated[str, option("The folder that gets include/ and lib/.", metavar="DIR")],
) -> None:
    """Build and install the interface for C and Fortran.

    It installs partmap.h, a Fortran module, the libraries, and files for pkg-config and CMake. The
    variables CC, CFLAGS and FC choose the compilers.

    Example: partmap install --prefix ~/.local
    """
    from partmap.compiled.installing import install

    root = Path(prefix).expanduser().absolute()
    files = install(root)
    print(*files, sep="\n")
    if not any(path.suffix == ".mod" for path in files):
        print("No Fortran compiler was found, so the module is there as source only.")
    print(f"For pkg-config, add {root / 'lib' / 'pkgconfig'} to PKG_CONFIG_PATH.")
    print(f"For CMake, add {root} to CMAKE_PREFIX_PATH.")
