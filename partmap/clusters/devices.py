"""Put GPUs, adapters and links together, however a file has described them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from partmap import units
from partmap.checks import Array
from partmap.hardware import Gpu, Hardware
from partmap.io.text.layout import sample_rows, split
from partmap.io.text.rows import is_comment
from partmap.io.text.source import Source
from partmap.tuning import typical

_LEAST_LINK = 1e6  # bytes a second; a smaller figure has lost its unit


def with_devices(
    hardware: Hardware,
    gpus: Sequence[Gpu],
    adapters: Sequence[str],
    to_adapters: Array,
    links: Array,
    over_pcie: Array,
) -> Hardware:
    """`to_adapters` is lower for a nearer one. `links` is 0 where two GPUs talk `over_pcie`."""
    served: Counter[int] = Counter()
    gpus = list(gpus)
    for i, row in enumerate(to_adapters if len(adapters) else []):
        # Of equally near ones, each GPU takes the one that the fewest have taken.
        nearest = min(np.flatnonzero(row == row.min()).tolist(), key=served.__getitem__)
        served[nearest] += 1
        gpus[i] = gpus[i]._replace(adapter=adapters[nearest])
    links = links * ~np.eye(len(gpus), dtype=bool)
    # A way over PCIe is never taken for better than a link that was built to beat it.
    scale = min(1, links[links > 0].min(initial=np.inf) / typical.NVLINK)
    speeds = np.where(links > 0, links, scale * over_pcie)
    hardware = hardware._replace(gpus=tuple(gpus), adapters=tuple(adapters))
    return hardware._replace(links=_as_tuples(speeds), has_links=bool(links.any()))


def with_link_table(hardware: Hardware, source: Source) -> Hardware:
    """Each row has two GPUs and the bandwidth between them. Other pairs stay as they were."""
    if not hardware.gpus:
        raise source.error("it gives links between GPUs, but the node has none; give --hwloc")
    places = {str(gpu.number): i for i, gpu in enumerate(hardware.gpus)}
    links = np.array(hardware.links)
    given: dict[tuple[int, int], float] = {}
    for line, (*ends, bandwidth) in _link_rows(source):
        numbers = [re.sub(r"(?i)^(gpu|cuda|nvml|rsmi|ze) ?0*(?=\d)", "", end) for end in ends]
        for end in (end for end, own in zip(ends, numbers, strict=True) if own not in places):
            raise source.error(f"there is no GPU {end}; the node has {', '.join(places)}", line)
        a, b = sorted(places[own] for own in numbers)
        if a == b:
            raise source.error(f"GPU {ends[0]} is linked to itself", line)
        with source.blamed(line):
            speed = units.figure(bandwidth, "the bandwidth", units.BYTES_A_SECOND, positive=True)
        if speed < _LEAST_LINK:
            raise source.error(f"the bandwidth {bandwidth} needs its unit, as in 200GB/s", line)
        if given.setdefault((a, b), speed) != speed:
            raise source.error(f"GPUs {' and '.join(ends)} have another bandwidth above", line)
    if not given:
        raise source.error("it has no link; write a row such as `0 1 200GB/s` for each")
    for (a, b), speed in given.items():
        links[a, b] = links[b, a] = speed
    return hardware._replace(links=_as_tuples(links), has_links=True)


def _link_rows(source: Source) -> list[tuple[int, list[str]]]:
    """With the numbers of their lines. A heading may name the unit, as in ``GB/s``."""
    rows: list[tuple[int, list[str]]] = []
    lines, unit = source.lines(), ""
    separator = sample_rows(source.head(), None)[0]
    for number, line in enumerate(lines, 1):
        text = "" if is_comment(line) else line.partition("#")[0]
        words = [word.strip() for word in split(text, separator) if word.strip()]
        if not words:
            continue
        names_gpus = len(words) > 1 and all(re.fullmatch(r"\D{0,5}\d+", w) for w in words[:2])
        is_heading = (
            re.search(r"(?i)width|speed|/s|ps\b", "".join(words[2:3])) and not words[2][0].isdigit()
        )
        if not rows and (is_heading or not names_gpus):
            named = re.search(r"[kMGT]i?(B|b|bit)(/s|ps)", text)
            unit = named[0] if named else unit
            continue
        if len(words) not in (3, 4):
            raise source.error(
                "a row must have two GPUs and a bandwidth, as in `0 1 200GB/s`", number
            )
        figure = "".join(words[2:])
        figure = figure.replace(",", ".") if separator in (";", "\t") else figure
        rows.append((number, [*words[:2], figure + unit * figure[-1].isdigit()]))
    return rows


def _as_tuples(matrix: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, matrix.tolist()))
