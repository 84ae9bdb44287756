"""Nodes with GPUs of our own making. lstopo lays out the cores, and the devices are added here."""

from xml.etree import ElementTree as tree

from support import run

MAKES = {
    "cuda": ("0302 [10de:20b0]", ["cuda{}", "nvml{}", "opencl0d{}"], "NVLinkBandwidth"),
    "rocm": ("0380 [1002:7408]", ["rsmi{}"], "XGMIBandwidth"),
    "level-zero": ("0380 [8086:0bd6]", ["ze{}"], "XeLinkBandwidth"),
}
SMI = """\
\t\x1b[4mGPU0\tGPU1\tGPU2\tNIC0\tNIC1\tCPU Affinity\tNUMA Affinity\tGPU NUMA ID\x1b[0m
GPU0\t X \tNV2\tSYS\tSYS\tPXB\t4-7,12-15\t1\t\tN/A
GPU1\tNV2\t X \tNV1\tSYS\tNODE\t4-7,12-15\t1\t\tN/A
GPU2\tSYS\tNV1\t X \tPIX\tSYS\t0-3,8-11\t0\t\tN/A
NIC0\tSYS\tSYS\tPIX\t X \tSYS
NIC1\tPXB\tNODE\tSYS\tSYS\t X

Legend:

  X    = Self

NIC Legend:

  NIC0: mlx5_0
  NIC1: mlx5_1
"""


def node(homes, adapters=(), links=None, kind="cuda", shape="pack:2 l3:2 [numa] core:4 pu:2"):
    """GPU i hangs from the L3 cache `homes[i]`, and adapter j from `adapters[j]`."""
    root = tree.fromstring(run("lstopo-no-graphics", "-i", shape, "--of", "xml").stdout)
    caches = [own for own in root.iter("object") if own.get("type") == "L3Cache"]
    numbers = iter(range(1000, 9000))

    def add(parent, kind, **attributes):
        return tree.SubElement(
            parent, "object", type=kind, gp_index=str(next(numbers)), **attributes
        )

    def device(home, bus, pci, names):
        span = {"bridge_type": "0-1", "depth": "0", "bridge_pci": f"0000:[{bus:02x}-{bus:02x}]"}
        facts = {"pci_busid": f"0000:{bus:02x}:00.0", "pci_type": f"{pci} [0000:0000] 00"}
        own = add(add(caches[home], "Bridge", **span), "PCIDev", **facts)
        return [add(own, "OSDev", name=name, osdev_type=kind) for name, kind in names.items()]

    pci, names, matrix = MAKES[kind]
    gpus = [
        device(home, 16 + i, pci, {name.format(i): "5" for name in names})[0].get("gp_index")
        for i, home in enumerate(homes)
    ]
    for j, home in enumerate(adapters):
        device(home, 64 + j, "0207 [15b3:101b]", {f"ib{j}": "2", f"mlx5_{j}": "3"})
    device(0, 1, "0300 [1a03:2000]", {"card0": "1"})
    device(0, 2, "0200 [8086:1533]", {"eno1": "2"})
    device(0, 3, "0108 [144d:a808]", {"nvme0n1": "0"})
    if links is not None:
        heading = {"type": "OSDev", "nbobjs": str(len(gpus)), "kind": "9", "indexing": "gp"}
        element = tree.SubElement(root, "distances2", name=matrix, **heading)
        for tag, words in ("indexes", gpus), ("u64values", [int(1000 * x) for x in links.ravel()]):
            text = "".join(f"{word} " for word in words)
            tree.SubElement(element, tag, length=str(len(text))).text = text
    tree.indent(root)
    tree.ElementTree(root).write("node.xml", encoding="UTF-8", xml_declaration=True)
    return "node.xml"


def judged(place, kind="core", *flags):
    """What hwloc itself says lies at that place."""
    words = "hwloc-calc", "-i", "node.xml", *flags, "--intersect", kind, *place.split()
    return list(map(int, run(*words).stdout.split(",")))
