"""The flags that ``partition``, ``map`` and ``refine`` share."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import partmap as pm
from partmap.cli import options as o
from partmap.cli.options import option
from partmap.cli.printing import progress_bar


@dataclass
class _Flags:
    preset: Annotated[
        str | None, option("How hard to try: fast, eco or strong.", metavar="NAME")
    ] = None
    backend: Annotated[
        str | None,
        option(
            "The partitioner, as NAME or NAME:CONFIG. On a tree, a list names one for each level. "
            "Without --preset, each split is one plain run of it.",
            metavar="B",
        ),
    ] = None
    imbalance: o.Imbalances = "0.03"
    balance: o.Balance = "weight"
    fixed: Annotated[
        str | None,
        option(
            "Fix vertices to blocks. The file has a block or -1 for each vertex, or pairs of an "
            "id and a block.",
            metavar="FILE",
        ),
    ] = None
    groups: Annotated[
        str | None,
        option(
            "Keep vertices with equal labels in one block. The file is like that of --fixed.",
            metavar="FILE",
        ),
    ] = None
    connected: Annotated[bool, option("Keep each block in one piece.", "--connected")] = False
    allow_empty: Annotated[bool, option("Let blocks stay empty.", "--allow-empty")] = False
    least: Annotated[
        float | None,
        option("Give no block less than this part of its share. Default: 0.5.", metavar="X"),
    ] = None
    objective: Annotated[
        str,
        option(
            "What to minimize: the cut (J on a machine), the volume sent, or the time of a step.",
            metavar="WHAT",
        ),
    ] = "cut"
    migration: Annotated[
        float | None,
        option(
            "Rebalance, at this price in edge weight for each unit of data that moves.",
            metavar="PRICE",
        ),
    ] = None
    steps: Annotated[
        int | None,
        option(
            "Rebalance, and work out the price from this many steps until the next rebalancing.",
            metavar="N",
        ),
    ] = None
    migration_limit: Annotated[
        float | None,
        option(
            "Rebalance, and move at most this many times the least data that must move.",
            metavar="X",
        ),
    ] = None
    step_state: Annotated[
        str | None, option("The bytes that move with a unit of data.", metavar="400")
    ] = None
    time_limit: o.TimeLimit = None
    timeout: o.Timeout = None
    threads: o.Threads = None
    seed: o.Seed = 0
    reproducible: o.Reproducible = False
    executor: o.Executor = None


@dataclass
class Solving(o.Stepping, _Flags):
    @property
    def files(self) -> list[str | None]:
        return [self.fixed, self.groups]

    def step(self) -> "pm.Step":
        return pm.Step(
            self.step_seconds, self.step_bytes, sends=self.step_sends, state=self.step_state
        )

    def read_old(self, path: str | None, graph: "pm.Graph", k: int, base: int) -> Any:
        """An assignment to rebalance may have other blocks than the new one, and new vertices."""
        if (self.migration, self.steps, self.migration_limit) == (None, None, None):
            return None if path is None else pm.read_assignment(path, graph, k=k, base=base)
        if path is None:
            raise pm.InputError(
                "--migration, --migration-limit and --steps need the old assignment; give --initial"
            )
        return pm.read_assignment(path, graph, free=True, base=base)

    def warm_up(self) -> None:
        """Start the workers first of all, so that they load while this process does."""
        from partmap.scheduler import workers
        from partmap.scheduler.budget import thread_budget

        if self.executor is None and self.backend is None:
            workers.warm_up(thread_budget(self.threads))

    @contextlib.contextmanager
    def arguments(
        self, graph: "pm.Graph", k: int, pool: Any, what: str
    ) -> Iterator[dict[str, Any]]:
        """The shared arguments of the call, whose progress is shown meanwhile."""
        from partmap.io.groups import read_fixed, read_groups

        backends = o.listed(self.backend, "--backend", str)
        given = {name: value for name, value in vars(self).items() if not name.startswith("step_")}
        given |= {
            "step": self.step(),
            "backend": backends[0] if backends and len(backends) == 1 else backends,
            "imbalance": o.imbalances(self.imbalance),
            "fixed": self.fixed and read_fixed(self.fixed, graph, k),
            "groups": self.groups and read_groups(self.groups, graph),
            "executor": pool,
        }
        with progress_bar(what) as progress:
            yield given | {"progress": progress}
