"""The flags that write files for a launcher."""

import os
import re
import shlex
from dataclasses import dataclass
from typing import Annotated, Any

import partmap as pm
from partmap.cli import options as o
from partmap.cli.options import option
from partmap.errors import InputError, warn


@dataclass
class Launching:
    rankfile: Annotated[
        str | None,
        option(
            "Write an Open MPI rankfile. Each vertex of the graph is taken for a rank.",
            metavar="FILE",
        ),
    ] = None
    hostfile: Annotated[
        str | None,
        option(
            "Write a host file for --launcher. Each vertex of the graph is taken for a rank.",
            metavar="FILE",
        ),
    ] = None
    launcher: o.Launcher = None
    wrapper: Annotated[
        str | None,
        option(
            "Write a script that goes before the program, and gives each rank its cores, memory, "
            "GPU and network adapter.",
            metavar="FILE",
        ),
    ] = None
    hide_gpus: Annotated[
        bool, option("Let the wrapper show each rank only its own GPU.", "--hide-gpus")
    ] = False

    @property
    def files(self) -> list[str | None]:
        return [self.rankfile, self.hostfile, self.wrapper]

    @property
    def sets_cores(self) -> bool:
        """Whether a launch by the host file reaches the mapping. Cray's lists ranks by core."""
        return bool(self.wrapper) or not self.hostfile or self.launcher == "cray"

    def check(self) -> None:
        from partmap.checks import one_of
        from partmap.clusters.launchers import LAUNCHERS

        if self.launcher is not None and not self.hostfile:
            raise InputError("--launcher says what --hostfile is written for, so give that too")
        if self.hide_gpus and not self.wrapper:
            raise InputError("--hide-gpus says what --wrapper does, so give that too")
        if self.wrapper and self.launcher == "cray" and self.rankfile:
            raise InputError("one wrapper cannot serve both --rankfile and --launcher cray")
        if self.wrapper and os.path.isfile(self.wrapper) and os.access(self.wrapper, os.X_OK):
            with open(self.wrapper, "rb") as file:
                if b"partmap" not in file.read(100):
                    raise InputError(f"--wrapper would replace the program {self.wrapper}")
        self.launcher = one_of(self.launcher or LAUNCHERS[0], "launcher", LAUNCHERS)

    def write(self, pes: Any, machine: Any) -> None:
        from partmap.clusters.launchers import in_cray_order

        if self.hostfile:
            pm.write_hostfile(self.hostfile, pes, machine, self.launcher or "")
        if self.rankfile:
            pm.write_rankfile(self.rankfile, pes, machine)
        if self.wrapper:
            # Cray's MPI renumbers the ranks only after the wrapper has run.
            seats = in_cray_order(machine, pes) if self.launcher == "cray" else pes
            pm.write_wrapper(self.wrapper, seats, machine, hide_gpus=self.hide_gpus)
        if self.wrapper and not (self.hostfile or self.rankfile) and len(machine.host_order) > 1:
            warn("the wrapper cannot move a rank to its host; write --hostfile or --rankfile too")
        if any(self.files) and machine.gpus is not None and not self.wrapper:
            warn("only a script from --wrapper gives each rank its mapped GPU; write one too")

    def lines(self, pes: Any, machine: Any) -> dict[str, str]:
        """By launcher, all that goes before the program's name."""
        from partmap.clusters.launchers import launch_lines

        lines = launch_lines(machine, pes, self.rankfile, self.hostfile, self.launcher or "")
        if not self.wrapper or self.wrapper == "-":
            return lines
        if not lines and len(machine.host_order) == 1:
            lines = {"on one node": f"mpiexec -n {len(pes)}"}
        script = self.wrapper if os.sep in self.wrapper else os.path.join(os.curdir, self.wrapper)
        return {name: f"{_unbound(line)} {shlex.quote(script)}" for name, line in lines.items()}


def _unbound(line: str) -> str:
    """Told the CPUs of a task, srun would shut the step into as many of its own choice."""
    if re.search(r"(^| )srun --ntasks=", line):
        return re.sub(r" --cpus-per-task=\d+", "", line) + " --cpu-bind=none"
    return line.replace(" --cpu-bind depth", " --cpu-bind none")
