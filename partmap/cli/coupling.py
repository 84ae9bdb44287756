"""The flags that say how graphs are coupled, and how their codes are launched."""

import itertools
import shlex
from dataclasses import dataclass
from typing import Annotated, Any

import partmap as pm
from partmap.cli.options import Launcher, option
from partmap.errors import InputError

Pairs = dict[tuple[int, int], Any]


@dataclass
class Coupling:
    couplings: Annotated[
        list[str] | None,
        option(
            "The names of two graphs, and a file of their interedges.",
            "--coupling",
            metavar="b,c,FILE",
        ),
    ] = None
    boundaries: Annotated[
        list[str] | None,
        option(
            "A mesh, and a boundary or patch of it that is part of the wall. You may repeat this. "
            "Default: all of its faces that meet another mesh.",
            "--boundary",
            metavar="a:NAME",
        ),
    ] = None
    gap: Annotated[
        float | None,
        option("The greatest distance between two walls. Default: a fifth of a face.", metavar="D"),
    ] = None
    tolerance: Annotated[
        float | None,
        option("Couple the cells whose centres are this near, whatever their faces.", metavar="D"),
    ] = None

    def files(self, names: list[str], first: str | None) -> dict[tuple[int, int], str]:
        """The files of interedges, by pair of graphs. `first` is that of a and b."""
        files = {}
        for spec in ([f"a,b,{first}"] if first else []) + (self.couplings or []):
            one, other, file = [*spec.split(",", 2), "", ""][:3]
            if not (one in names and other in names and file):
                raise InputError(
                    f"--coupling takes two of {', '.join(names)} and a file, not {spec!r}"
                )
            if (pair := (names.index(one), names.index(other))) in files:
                raise InputError(f"{one} and {other} are coupled twice")
            files[pair] = file
        by_faces = bool(self.boundaries) or self.gap is not None
        if bool(files) + (self.tolerance is not None) + by_faces > 1:
            raise InputError(
                "give either a file of interedges, --tolerance, or --boundary and --gap"
            )
        return files

    def interedges(
        self, paths: dict[str, str], graphs: list["pm.Graph"], files: dict[tuple[int, int], str]
    ) -> Pairs:
        """`paths` are the graphs' files, by their names."""
        if not files and self.tolerance is None:
            return self._by_faces(paths, graphs)
        edges = {
            (i, j): pm.read_interedges(own, graphs[i], graphs[j]) for (i, j), own in files.items()
        }
        if self.tolerance is not None:
            for i, j in itertools.combinations(range(len(graphs)), 2):
                edges[i, j] = pm.interedges_from_points(graphs[i], graphs[j], self.tolerance)
        if (alone := _first_alone(edges, len(graphs))) is not None:
            cause = f"no centres are within {self.tolerance}; without --tolerance, faces decide"
            cause = "it has no interedges" if files else cause
            raise InputError(f"nothing is coupled to {list(paths.values())[alone]}: {cause}")
        return edges

    def _by_faces(self, paths: dict[str, str], graphs: list["pm.Graph"]) -> Pairs:
        from partmap.io.meshes.walls import Wall, coupled_cells, uncoupled

        named: dict[str, list[str]] = {}
        for spec in self.boundaries or []:
            mesh, _, name = spec.partition(":")
            if mesh not in paths or not name:
                raise InputError(f"--boundary takes a mesh and a name, as in a:wall, not {spec!r}")
            named.setdefault(mesh, []).append(name)
        for path, graph in zip(paths.values(), graphs, strict=True):
            if graph.coordinates is None or path == "-":
                raise InputError(f"{path} is no mesh file with faces, so give a file of interedges")
        walls = [Wall(path, named.get(name)) for name, path in paths.items()]
        edges = {pair: own for pair, own in coupled_cells(walls, self.gap).items() if len(own)}
        if (alone := _first_alone(edges, len(walls))) is not None:
            raise uncoupled(walls[alone], walls[1 if alone == 0 else 0])
        return edges


def _first_alone(edges: Pairs, count: int) -> int | None:
    coupled = {i for pair, own in edges.items() if len(own) for i in pair}
    return min(set(range(count)) - coupled, default=None)


@dataclass
class Launching:
    programs: Annotated[
        list[str] | None,
        option(
            "A code's program and arguments, for the launch line. Give one for each graph.",
            "--program",
            metavar="COMMAND",
        ),
    ] = None
    launcher: Launcher = None

    def files(self, prefix: str | None, machine: "pm.Machine | None", count: int) -> dict[str, str]:
        """Check all that can be checked before the work, and name the outputs by their suffixes."""
        from partmap.checks import one_of
        from partmap.clusters.launchers import LAUNCHERS, check_launchable

        one_of(self.launcher or LAUNCHERS[0], "launcher", LAUNCHERS)
        if self.programs and len(self._words()) != count:
            raise InputError(f"give --program once for each of the {count} graphs")
        if self != Launching() and not (prefix and machine):
            raise InputError("a launch line needs -o for its files, and a machine")
        if not (prefix and machine):
            return {}
        suffixes = ["map"]
        if self != Launching() or getattr(machine, "hosts", None):
            check_launchable(machine)
            suffixes += ["ranks", "hosts"] + ["programs"] * (self.launcher != "hydra")
        return {suffix: f"{prefix}.{suffix}" for suffix in suffixes}

    def write(
        self, files: dict[str, str], pes: Any, machine: "pm.Machine", parts: dict[str, int]
    ) -> dict[str, str]:
        """Return the launch line of each launcher. `parts` are the codes' ranks, by their names."""
        from partmap.clusters.launchers import launch_lines, multi_prog_table, several_programs
        from partmap.io.text.output import write_lines

        lines = {}
        if "ranks" in files:
            launcher, table = self.launcher or "slurm", files.get("programs", "")
            commands = self._words() or [[f"PROGRAM_{name.upper()}"] for name in parts]
            programs = list(zip(parts.values(), commands, strict=True))
            pm.write_hostfile(files["hosts"], pes, machine, launcher)
            pm.write_rankfile(files["ranks"], pes, machine)
            if table:
                write_lines(table, multi_prog_table(programs))
            lines = launch_lines(machine, pes, files["ranks"], files["hosts"], launcher)
            lines = {name: several_programs(line, programs, table) for name, line in lines.items()}
        pm.write_assignment(files["map"], pes)
        return lines

    def _words(self) -> list[list[str]]:
        try:
            commands = [shlex.split(own) for own in self.programs or []]
        except ValueError as error:
            raise InputError(f"--program cannot be split into words: {error}") from None
        if any(not words or ":" in words or "\n" in "".join(words) for words in commands):
            raise InputError("--program takes a command on one line, in which no word is a colon")
        return commands
