"""The GPUs and network adapters in hwloc's XML, and the links between the GPUs."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from partmap.checks import Array
from partmap.clusters.devices import with_devices
from partmap.hardware import KINDS, Gpu, Hardware
from partmap.io.text.source import Source
from partmap.tuning import typical

_GPU_NAME = re.compile(r"(nvml|cuda|rsmi|ze)(\d{1,6})")
_KIND_OF_NAME = {"nvml": "cuda", "cuda": "cuda", "rsmi": "rocm", "ze": "level-zero"}
_KIND_OF_VENDOR = {"10de": "cuda", "1002": "rocm", "8086": "level-zero"}
# 3D controllers, other display controllers and accelerators. A screen's card is of class 0300.
_COMPUTING_CLASSES = "0302", "0380", "1200"
_INFINIBAND_CLASSES, _SLINGSHOT_VENDOR = ("0207", "0c06"), "17db"
_FAST_PORT = re.compile(r"(hs[in]|cxi|ib|bxi)\d+")
_LINK_MATRIX = re.compile(r"(NVLink|XGMI|XeLink)Bandwidth")  # in MB/s


class _Device(NamedTuple):
    """A PCI device, or a device of the operating system where the file has no PCI devices."""

    path: tuple[Element, ...]  # from the machine down to it
    ports: list[Element]  # the operating system's devices on it

    @property
    def names(self) -> list[str]:
        return [port.get("name", "") for port in self.ports]

    @property
    def pci(self) -> tuple[str, str]:
        """Its class and its vendor."""
        found = re.match(r"(\w{4}) \[(\w{4}):", self.path[-1].get("pci_type", ""))
        return (found[1], found[2]) if found else ("", "")

    @property
    def home(self) -> Element:
        """The innermost part of the machine with cores that it is attached to."""
        return next((own for own in self.path[::-1] if own.get("cpuset")), self.path[0])


def read_devices(
    source: Source, root: Element, hardware: Hardware, cores_of: Callable[[Element], list[int]]
) -> Hardware:
    devices = list(_devices(tuple(root.findall("object")[:1])))
    kind, numbered = _gpus(source, devices)
    adapters = _adapters(devices, root.get("version", "").strip().startswith("2"))
    found = list(numbered.values())
    gpus = [
        Gpu(number, _gpu_name(own, number), tuple(cores_of(own.home)))
        for number, own in numbered.items()
    ]
    to_adapters = np.array([[-len(_shared(a, b)) for b in adapters.values()] for a in found])
    over_pcie = np.array([[_over_pcie(a, b) for b in found] for a in found])
    links = _links(source, root, found)
    hardware = hardware._replace(kind=kind)
    return with_devices(hardware, gpus, list(adapters), to_adapters, links, over_pcie)


def _devices(path: tuple[Element, ...]) -> Iterator[_Device]:
    if path[-1].get("type") in ("PCIDev", "OSDev"):
        yield _Device(path, [own for own in path[-1].iter("object") if own.get("type") == "OSDev"])
        return
    for child in path[-1].findall("object"):
        yield from _devices((*path, child))


def _gpu_kind(device: _Device) -> str | None:
    for found in filter(None, map(_GPU_NAME.fullmatch, device.names)):
        return _KIND_OF_NAME[found[1]]
    # An hwloc that was built without the vendor's libraries sees only the PCI device.
    pci_class, vendor = device.pci
    computes = pci_class in _COMPUTING_CLASSES or any(n.startswith("opencl") for n in device.names)
    is_built_in = vendor == "8086" and pci_class != "0380"
    return _KIND_OF_VENDOR.get(vendor) if computes and not is_built_in else None


def _gpu_name(device: _Device, number: int) -> str:
    return next(filter(_GPU_NAME.fullmatch, device.names), f"gpu{number}")


def _gpus(source: Source, devices: list[_Device]) -> tuple[str, dict[int, _Device]]:
    """Their kind, and each by its rising number among the visible devices."""
    counts = Counter(filter(None, map(_gpu_kind, devices)))
    kind = max(KINDS, key=counts.__getitem__)
    if len(counts) > 1:
        source.warn(f"it has GPUs of several makes, of which only those for {kind} are used")
    found = [own for own in devices if _gpu_kind(own) == kind]
    if found and not all(own.path[-1].get("pci_busid") for own in found):
        # Without PCI devices, each of a GPU's names stands alone.
        prefix = max(_gpu_name(own, 0).rstrip("0123456789") for own in found)
        found = [own for own in found if _gpu_name(own, 0).startswith(prefix)]
    # CUDA's own order puts the fastest first. The wrapper asks for that of the bus, as NVML has it.
    names = [re.search(r"\b(?:nvml|rsmi|ze)(\d{1,6})\b", " ".join(own.names)) for own in found]
    numbers = [int(name[1]) for name in names if name]
    if len(numbers) < len(found):
        found.sort(key=lambda own: own.path[-1].get("pci_busid") or _gpu_name(own, 0))
        numbers = list(range(len(found)))
    for number in (number for number, count in Counter(numbers).items() if count > 1):
        raise source.error(f"two devices are both {_gpu_name(found[numbers.index(number)], 0)}")
    return kind, dict(sorted(zip(numbers, found, strict=True), key=lambda pair: pair[0]))


def _adapters(devices: list[_Device], is_version_2: bool) -> dict[str, _Device]:
    """By name. Beside a fast network, any Ethernet port is taken to be for management."""
    found = {}
    for device in devices:
        fabrics = [port for port in device.ports if _is_fabrics(port, is_version_2)]
        is_slingshot = device.pci[1] == _SLINGSHOT_VENDOR
        others = [name for name in device.names if is_slingshot or _FAST_PORT.fullmatch(name)]
        if names := [port.get("name", "") for port in fabrics] or others:
            found[names[0]] = device
    found = dict(sorted(found.items(), key=lambda pair: (len(pair[0]), pair[0])))
    for is_better in _is_up, lambda own: own.pci[0] in _INFINIBAND_CLASSES:
        found = {name: own for name, own in found.items() if is_better(own)} or found
    return found


def _is_fabrics(port: Element, is_version_2: bool) -> bool:
    """Version 2 of the format numbers the types of devices, and version 3 gives each a bit."""
    kind = port.get("osdev_type", "")
    return kind == "3" if is_version_2 else kind.isdecimal() and bool(int(kind[:9]) & 32)


def _is_up(device: _Device) -> bool:
    infos = (info for port in device.ports for info in port.iter("info"))
    states = [i.get("value") for i in infos if re.fullmatch(r"Port\d+State", i.get("name", ""))]
    return not states or "4" in states  # InfiniBand's number for an active port


def _shared(a: _Device, b: _Device) -> list[Element]:
    return [own for own, other in zip(a.path, b.path, strict=False) if own is other]


def _over_pcie(a: _Device, b: _Device) -> float:
    shared = _shared(a, b)
    if shared[-1].get("bridge_type") == "1-1":
        return typical.PCIE_SWITCH
    is_near = a.home is b.home or any(own.get("type") == "Package" for own in shared)
    return typical.PCIE_SOCKET if is_near else typical.PCIE_ACROSS


def _links(source: Source, root: Element, gpus: list[_Device]) -> Array:
    """Bytes a second between each two GPUs, or 0."""
    owners = {own.get("gp_index"): i for i, gpu in enumerate(gpus) for own in gpu.path[-1].iter()}
    links = np.zeros((len(gpus),) * 2)
    for element in root:
        if not _LINK_MATRIX.fullmatch(element.get("name", "")):
            continue
        entries, matrix = _matrix(source, element)
        places = np.array([owners.get(entry.rpartition(":")[2], -1) for entry in entries])
        rows = np.flatnonzero(places >= 0)
        np.maximum.at(links, np.ix_(places[rows], places[rows]), matrix[np.ix_(rows, rows)])
        # Switches between GPUs form one fabric, so a pair has all that the weaker has into it.
        is_switch = (places < 0) & [entry.startswith("PCIDev:") for entry in entries]
        uplinks = np.bincount(places[rows], matrix[rows][:, is_switch].sum(axis=1), len(gpus))
        links += np.minimum.outer(uplinks, uplinks)
    return 1e6 * np.maximum(links, links.T)


def _matrix(source: Source, element: Element) -> tuple[list[str], Array]:
    entries, values = (
        " ".join(own.text or "" for own in element.findall(tag)).split()
        for tag in ("indexes", "u64values")
    )
    name = element.get("name", "")
    line = source.text.count(b"\n", 0, source.text.find(name.encode())) + 1
    if not entries or len(values) != len(entries) ** 2:
        raise source.error(f"{name} has {len(values)} values for {len(entries)} objects", line)
    for value in (value for value in values if not re.fullmatch("[0-9]{1,20}", value)):
        raise source.error(f"{name} has the value {value[:20]!r}, which is no bandwidth", line)
    return entries, np.array(values, float).reshape(len(entries), -1)
