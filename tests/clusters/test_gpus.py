import itertools
import json
import os
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from gpu_nodes import SMI, judged, node
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cost, needs_tool, run, write

import partmap as pm

pytestmark = needs_tool("lstopo-no-graphics")
HOMES, PARTMAP = [3, 1, 0, 2], (sys.executable, "-m", "partmap")


def cluster(path=None, hosts="g[1-2]", each=1, **options):
    return pm.cluster(hwloc=path or node(HOMES, [0, 3]), hosts=hosts, ranks_per_gpu=each, **options)


def random_links(n, seed):
    links = np.triu(np.random.default_rng(seed).choice([50, 100, 200], (n, n)), 1)
    return links + links.T


def random_traffic(n, seed):
    pairs = list(itertools.combinations(range(n), 2))
    weights = np.random.default_rng(seed).choice([0, 1, 5, 40], len(pairs))
    return pm.Graph.from_edges(pairs, edge_weights=weights)


@pytest.mark.parametrize("kind", ["cuda", "rocm", "level-zero"])
def test_cores_and_adapters_are_those_that_hwloc_finds_near(kind):
    machine = cluster(node(HOMES, [0, 3], kind=kind))
    assert machine.gpus.tolist() == [0, 1, 2, 3] * 2 and machine.hardware.kind == kind
    assert machine.hardware.adapters == ("mlx5_0", "mlx5_1")
    for gpu, cores in zip(machine.hardware.gpus, machine.core_sets(), strict=False):
        assert cores.tolist() == judged(f"os={gpu.name}")
        assert judged(f"os={gpu.adapter}", "package") == judged(f"os={gpu.name}", "package")


@settings(max_examples=40)
@given(
    st.lists(st.integers(0, 3), min_size=1, max_size=6),
    st.integers(1, 2),
    st.sampled_from([None, 1, 2]),
    st.sets(st.integers(0, 15), max_size=4),
    st.sampled_from([None, 1, 3]),
)
@pytest.mark.filterwarnings("ignore:too few cores")
def test_no_core_is_shared_or_reserved_and_no_gpu_is_overloaded(homes, each, width, reserved, most):
    options = {"cores_per_rank": width, "reserved_cores": list(reserved), "ranks_per_node": most}
    ranks = min(len(homes) * each, most or 99)
    if ranks * (width or 1) > 16 - len(reserved):
        with pytest.raises(pm.InputError, match="cores, but it has"):
            cluster(node(homes), "g1", each, **options)
        return
    machine = cluster(node(homes), "g1", each, **options)
    cores = machine.core_sets().ravel().tolist()
    assert machine.num_pes == ranks and max(Counter(machine.gpus.tolist()).values()) <= each
    assert len(set(cores)) == len(cores) and not reserved & set(cores)
    for home, count in Counter(homes[gpu] for gpu in machine.gpus).items():
        near = set(range(4 * home, 4 * home + 4)) - reserved
        own = machine.core_sets()[[homes[gpu] == home for gpu in machine.gpus]]
        assert len(near & set(own.ravel().tolist())) == min(len(near), count * own.shape[1])
    pm.write_machine("machine.json", machine)
    saved = pm.read_machine("machine.json")
    assert saved.hardware == machine.hardware and (saved.gpus == machine.gpus).all()


@pytest.mark.parametrize(("gpus", "each", "seed"), [(8, 1, 0), (8, 1, 1), (6, 1, 2), (3, 2, 3)])
def test_the_order_within_a_node_is_the_best_of_all(gpus, each, seed):
    links, n = random_links(gpus, seed), gpus * each
    machine = cluster(node([i % 4 for i in range(gpus)], links=links), each=each)
    graph = random_traffic(2 * n, seed)
    result = pm.map_graph(graph, machine, "fast")
    assert result.cost == pytest.approx(cost(graph, result.assignment, machine.distance))
    # The time on the links, with next to none within a GPU.
    slowness = 1 / np.where(links, links, 10 * links.max())[np.ix_(*[machine.gpus[:n]] * 2)]
    orders, matrix = np.array(list(itertools.permutations(range(n)))), graph.to_scipy().toarray()
    for ranks in np.argsort(result.assignment).reshape(2, n):
        times = slowness[orders[:, :, None], orders[:, None]] * matrix[np.ix_(ranks, ranks)]
        assert times[0].sum() == pytest.approx(times.sum(axis=(1, 2)).min())


def test_with_many_ranks_no_order_of_the_gpus_is_better_and_fixed_ranks_stay():
    machine = cluster(node([0, 1, 2, 3, 0], links=random_links(5, 0)), "g1", 2)
    graph = random_traffic(10, 0)
    pes = (result := pm.map_graph(graph, machine, "fast")).assignment
    for order in map(np.array, itertools.permutations(range(5))):
        moved = 2 * order[pes // 2] + pes % 2
        assert pm.evaluate(graph, moved, machine).cost >= result.cost * (1 - 1e-9)
    assert pm.map_graph(graph, machine, "fast", fixed=[7] + [-1] * 9).assignment[0] == 7


@pytest.mark.parametrize(("adapters", "messages"), [([0], 4), ([0, 3], 2), ([0, 1, 2, 3], 1)])
def test_each_adapter_carries_the_messages_of_its_own_gpus(adapters, messages):
    figures = {"bandwidths": [1e30, 1e9], "latencies": [0, 0], "overhead": 0}
    graph = pm.Graph.from_edges([(rank, rank + 4) for rank in range(4)] + [(0, 1)])
    machine = cluster(node(HOMES, adapters), **figures)
    result = pm.evaluate(graph, range(8), machine, step=pm.Step(0, 1e6))
    assert result.step_time == pytest.approx(messages * 1e-3, rel=0.11)
    assert ("mlx5_" in result.step_parts.link) == (len(adapters) > 1)


def test_a_table_corrects_the_links():
    table = write("links.csv", "from,to,bandwidth (GB/s)\nGPU0,GPU3,200\n2, 1, 800Gbit/s\n")
    links = cluster(node(HOMES, links=np.full((4, 4), 50)), gpu_links=table).hardware.links
    assert (links[3][0], links[1][2], links[0][1]) == (200e9, 100e9, 50e9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 50GB/s\n0 7 50GB/s", "line 2: there is no GPU 7"),
        ("0 1 50", "line 1: .*needs its unit"),
        ("0 1 50GB/s\n1 0 60GB/s", "line 2: .*another bandwidth"),
        ("0 1 50GB/s\n2 3", "line 2: a row must have"),
        ("2 2 50GB/s", "linked to itself"),
        ("0 1 NV4\n2 3 50GB/s", "line 1: the bandwidth must be a number"),
        ("# nothing", "no link"),
    ],
)
def test_a_table_that_makes_no_sense(text, message):
    with pytest.raises(pm.InputError, match=f"^links.*{message}"):
        cluster(gpu_links=write("links", text))


def test_a_matrix_of_links_that_is_cut_short():
    text = Path(node(HOMES, links=random_links(4, 0))).read_text()
    with pytest.raises(pm.InputError, match=r"node.xml, line \d+: NVLinkBandwidth has 15 values"):
        cluster(write("node.xml", text.replace('">0 ', '">')))


@pytest.mark.parametrize("form", [str, str.expandtabs, lambda text: text.replace("\x1b", "")])
def test_nvidia_smis_table(form):
    machine = pm.cluster(gpus=write("topo.txt", form(SMI)), ranks_per_gpu=1)
    hardware = machine.hardware
    assert machine.core_sets().tolist() == [[4, 5], [6, 7], [0, 1]]
    assert [gpu.adapter for gpu in hardware.gpus] == ["mlx5_1", "mlx5_1", "mlx5_0"]
    assert hardware.cpus[5] == (5, 13) and hardware.memories == (0,) * 4 + (1,) * 4
    assert hardware.links[0][1] == 50e9 > hardware.links[1][2] > hardware.links[0][2]
    beside = cluster(node([], shape="pack:2 l3:1 core:4 pu:2"), gpus="topo.txt")
    assert list(beside.hardware.gpus[0].cores) == judged("--pi pu:4-7 pu:12-15")


def test_lists_of_cpus_that_nvidia_smi_has_cut_short():
    text = SMI.replace("4-7,12-15", "1,3,5,7,9,11").replace("0-3,8-11", "0,2,4,6,8,10")
    with pytest.raises(pm.InputError, match="cut its lists of CPUs short"):
        cluster(write("topo.txt", text))
    hardware = cluster("topo.txt", cores_per_node=24).hardware
    assert [hardware.cpus[core] for core in hardware.gpus[0].cores] == [
        (i,) for i in range(1, 24, 2)
    ]


def test_blank_affinities_need_the_cores():
    path = write("topo.txt", SMI.replace("4-7,12-15", "").replace("0-3,8-11", ""))
    with pytest.raises(pm.InputError, match="give --cores-per-node"):
        cluster(path)
    assert cluster(path, "g1", cores_per_node=6).core_sets().tolist() == [[0, 1], [2, 3], [4, 5]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("GPU1\tNV2", "GPU1\tNV4", "line 2: from GPU0 to GPU1 is NV2 here, and NV4"),
        ("NODE", "NOPE", "line 3: 'NOPE' is no way"),
        ("GPU2\tSYS", "GPU5\tSYS", "line 4: GPU5 has a row, but no column"),
        ("0-3,8-11", "3-0", "line 4: the CPUs of GPU2 must be a list"),
    ],
)
def test_a_damaged_table_of_nvidia_smis(old, new, message):
    with pytest.raises(pm.InputError, match=message):
        pm.cluster(gpus=write("topo.txt", SMI.replace(old, new)))


@pytest.fixture
def job(monkeypatch):
    variables = {"JOB_NODELIST": "g[1-2]", "JOB_ID": "7", "JOB_CPUS_PER_NODE": "8(x2)"}
    for name, value in (variables | {"TASKS_PER_NODE": "3(x2)", "JOB_GPUS": "1,3"}).items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    Path(write("scontrol", "#!/bin/sh\ncat shown\n")).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}:{os.environ['PATH']}")


def test_a_slurm_job_has_its_own_gpus_and_no_more_ranks_than_tasks(job):
    assert cluster(hosts=None).gpus.tolist() == [1, 3, 1, 3]
    assert cluster(hosts=None, each=2).gpus.tolist() == [1, 1, 3] * 2
    assert pm.cluster(ranks_per_gpu=1).core_sets().shape == (4, 4)
    lines = (
        "Nodes=g1 CPU_IDs=0-7 Mem=0 GRES=gpu:a100:2(IDX:0,2)",
        "Nodes=g2 CPU_IDs=0 GRES=gpu:1(IDX:3)",
    )
    write("shown", "".join(f"     {line}\n" for line in lines))
    assert cluster(hosts=None).gpus.tolist() == [0, 2, 3]


@pytest.mark.parametrize("count", [2, 3, 4, 8])
def test_ranks_spread_over_sockets_and_memories(count):
    machine = pm.cluster(hwloc=node([]), hosts="n1", ranks_per_node=count, spread=True)
    for kind, domains in ("package", 2), ("numa", 4):
        used = Counter(judged(f"core:{core}", kind)[0] for core in machine.slots)
        assert len(used) == min(count, domains) and max(used.values()) == -(-count // domains)


def test_the_command_spreads_as_many_ranks_as_it_maps_and_spares_reserved_cores():
    pm.write_graph("ranks.graph", pm.generate.grid([4]))
    flags = "--hwloc", node([]), "--hosts", "n[1-2]", "--spread", "--reserved-cores", "0,8"
    run(*PARTMAP, "map", "ranks.graph", *flags, "--rankfile", "ranks")
    places = sorted(line.partition("=")[2] for line in Path("ranks").read_text().splitlines())
    assert places == ["n1 slot=1", "n1 slot=9", "n2 slot=1", "n2 slot=9"]


@pytest.mark.parametrize(
    "more", [("--hosts", "a:16,b:16"), ("--hosts", "a,b", "--ranks-per-gpu", 2)]
)
def test_ranks_spread_also_where_slots_are_counted_or_gpus_are_used(more):
    pm.write_graph("ranks.graph", pm.generate.grid([4]))
    run(
        *PARTMAP, "map", "ranks.graph", "--hwloc", node(HOMES), *more, "--spread", "--hostfile", "h"
    )
    assert Counter(Path("h").read_text().split()) == {"a": 2, "b": 2}


def test_under_cray_the_wrapper_goes_by_the_launchers_own_order():
    pm.write_graph("ranks.graph", random_traffic(8, 0))
    flags = "--hwloc", node(HOMES), "--hosts", "g[1-2]", "--ranks-per-gpu", 1, "-o", "pes"
    run(
        *PARTMAP,
        "map",
        "ranks.graph",
        *flags,
        "--hostfile",
        "order",
        "--launcher",
        "cray",
        "--wrapper",
        "bind",
    )
    pes = pm.read_assignment("pes")
    for place, rank in enumerate(Path("order").read_text().replace(",", " ").split()):
        launch = {"PALS_RANKID": str(place), "SLURMD_NODENAME": f"g{1 + place // 4}"}
        seen = variables_of(wrapped(PARTMAP_HIDE_GPUS="0", **launch))["CUDA_VISIBLE_DEVICES"]
        assert len(seen) == 7 and 4 * (place // 4) + int(seen[0]) == pes[int(rank)]


def test_the_summaries_name_unused_gpus_and_what_a_host_file_reaches():
    pm.write_graph("ranks.graph", graph := random_traffic(8, 0))
    flags = "--hwloc", node(HOMES, [0], random_links(4, 1)), "--hosts", "g[1-2]"
    assert "4 of each node were not used" in run(*PARTMAP, "map", "ranks.graph", *flags).stdout
    flags += "--ranks-per-gpu", 1
    shown = run(*PARTMAP, "machine", *flags, "--draw", "node.png", "-o", "machine.json").stdout
    assert "GPU 0 (cuda0): near cores 12-15 and adapter mlx5_0" in shown
    assert Path("node.png").read_bytes().startswith(b"\x89PNG")
    words = "map", "ranks.graph", "--machine", "machine.json", "--hostfile", "hosts", "--json"
    said, machine = json.loads(run(*PARTMAP, *words).stdout), pm.read_machine("machine.json")
    hosts = Path("hosts").read_text().split()
    pes = [machine.hosts.index(host) + hosts[:rank].count(host) for rank, host in enumerate(hosts)]
    assert said["cost"] < said["launched_cost"] == pytest.approx(cost(graph, pes, machine.distance))
    assert "--rankfile sets cores too" in " ".join(run(*PARTMAP, *words[:-1]).stdout.split())
    flat = "map", "ranks.graph", "--hosts", "g[1-2]", "--cores-per-node", 4, "--hostfile", "hosts"
    assert "nodes only, which is enough" in run(*PARTMAP, *flat).stdout


def test_more_ranks_than_the_gpus_take_are_refused():
    for write_file in pm.write_hostfile, pm.write_rankfile, pm.write_wrapper:
        with pytest.raises(pm.InputError, match="GPU 0 of g1 would get more than its ranks"):
            write_file("file", [*range(8), 0], cluster())


def wrapped(*command, status=0, **variables):
    own = {"PATH": f"{Path.cwd()}:{os.environ['PATH']}", "TMPDIR": str(Path.cwd())}
    return run("./bind", *(command or ["env"]), env=own | variables, status=status)


def variables_of(done):
    return dict(line.split("=", 1) for line in done.stdout.splitlines())


@pytest.fixture
def binders():
    """Stand-ins that write down what they are told, since this computer has not the node's CPUs."""
    for name, rest in ("taskset", ""), ("numactl", '[ "$2" = true ] || { shift 2; exec "$@"; }'):
        Path(write(name, f'#!/bin/sh\necho "$1 $2" >{name}.told\n{rest}\n')).chmod(0o755)


@pytest.mark.parametrize(
    "variable",
    ["SLURM_PROCID", "OMPI_COMM_WORLD_RANK", "PMI_RANK", "PALS_RANKID", "FLUX_TASK_RANK"],
)
def test_the_wrapper_gives_a_rank_what_hwloc_finds_near_its_gpu(binders, variable):
    pm.write_wrapper("bind", [2, 0, 3, 1], cluster(hosts="localhost"))
    seen = variables_of(wrapped(**{"SLURM_PROCID": "1", variable: "2"}))
    assert (seen["CUDA_VISIBLE_DEVICES"], seen["CUDA_DEVICE_ORDER"]) == ("3,0,1,2", "PCI_BUS_ID")
    assert seen["UCX_NET_DEVICES"] == "mlx5_1:1" and not any("partmap_" in name for name in seen)
    cpus = judged("os=cuda3", "pu", "--po")
    assert Path("taskset.told").read_text() == f"-pc {cpus[0]}-{cpus[-1]}\n"
    assert Path("numactl.told").read_text() == f"--membind={judged('os=cuda3', 'numa')[0]} --\n"
    words = "a  b", "", "*", "$HOME", "-n", "'\"\n"
    assert wrapped("printf", "[%s]", *words, PMI_RANK="0").stdout == "".join(
        f"[{w}]" for w in words
    )


@pytest.mark.parametrize(
    ("kind", "name"), [("rocm", "ROCR_VISIBLE_DEVICES"), ("level-zero", "ZE_AFFINITY_MASK")]
)
def test_other_makes_and_hidden_gpus(binders, kind, name):
    machine = cluster(node(HOMES, kind=kind), "localhost")
    for hides, visible in (False, "2,0,1,3"), (True, "2"):
        pm.write_wrapper("bind", [2], machine, hide_gpus=hides)
        assert variables_of(wrapped(PMI_RANK="0"))[name] == visible


@pytest.mark.parametrize(
    ("slurms", "ours"), [("1,3", "3,1"), ("0,1", "1,0"), ("GPU-a,GPU-b", "GPU-b,GPU-a"), ("0", "0")]
)
def test_a_jobs_gpus_keep_the_names_that_slurm_gave_them(job, binders, slurms, ours):
    pm.write_wrapper("bind", [1], cluster(hosts=None))
    done = wrapped(SLURM_PROCID="0", SLURMD_NODENAME="g1", CUDA_VISIBLE_DEVICES=slurms)
    assert variables_of(done)["CUDA_VISIBLE_DEVICES"] == ours
    assert ("has hidden GPUs" in done.stderr) == (slurms == "0")


def test_the_wrapper_goes_on_unbound_but_stops_on_another_host():
    Path(write("taskset", "#!/bin/sh\nexit 1\n")).chmod(0o755)
    pm.write_wrapper("bind", range(8), cluster())
    launch = {"SLURMD_NODENAME": "g1.cluster", "SLURM_STEP_ID": "0"}
    said = [wrapped("sh", "-c", "exit 5", status=5, SLURM_PROCID=r, **launch).stderr for r in "012"]
    assert "cannot bind" in said[0] and said[1:] == ["", ""]
    for rank, message in ("4", "runs on g1.cluster, but was mapped to g2"), ("8", "has no rank 8"):
        assert message in wrapped(status=1, SLURM_PROCID=rank, **launch).stderr
    assert "was not started by" in wrapped(status=1).stderr
