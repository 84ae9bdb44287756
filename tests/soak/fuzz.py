"""Mutate valid files of every parser. Each must give a result or one of our errors.

    python tests/soak/fuzz.py --seconds 600 [--seed S]

A case depends on its seed alone. It runs in a child process with a cap on memory and time, so that
a crash or a hang is reported like any other fault.
"""

import argparse
import collections
import contextlib
import gzip
import itertools
import multiprocessing
import os
import random
import re
import resource
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import psutil
from fuzz_samples import samples

import partmap as pm

MEMORY = 2 << 30  # bytes, above what the process holds once every parser has run
PATIENCE = 20  # seconds for a file of a few kilobytes
NUMBERS = [b"0", b"1", b"-1", b"2", b"100", b"111", b"0.5", b"1,5", b"1.234", b"1e999", b"1e-999"]
NUMBERS += [b"%d" % n for n in (2**31 - 1, 2**31, 2**32, 2**63 - 1, 2**63, -(2**63), 10**8, 10**30)]
NUMBERS += [b"nan", b"inf", b"NaN", b"9" * 5000, b"007", "²".encode(), "٣".encode()]
WORDS = [b"", b"x", b"null", b"true", b"[]", b"{}", b'""', b"[[1]]", b"#N/A", b"id", b"weight"]
MARKS = [bytes([c]) for c in b"\n\r\t ,;|\"'#%-+.:=()[]{}<>&\\/*\0\xff"] + [b"\xef\xbb\xbf"]


def mutate(data, rng, others):
    at, lines = rng.randint(0, len(data)), data.split(b"\n")
    # Headers decide the most, so they get more than their share.
    line = rng.randrange(min(len(lines), rng.choice([3, len(lines)])))
    tokens = list(re.finditer(rb"[\w.]+|\[[^\[\]]*\]|\"[^\"]*\"", data))
    match rng.randrange(12):
        case 0 | 1 | 2 | 3 if tokens:
            token = rng.choice(tokens[: rng.choice([8, len(tokens), len(tokens)])])
            new = rng.choice(rng.choice([NUMBERS, NUMBERS, WORDS, [t[0] for t in tokens]]))
            return data[: token.start()] + new + data[token.end() :]
        case 4:
            return (
                data[:at] + rng.choice(MARKS) * rng.choice([1, 1, 1, 2, 3000, 100_000]) + data[at:]
            )
        case 5:
            return data[:at] + data[at + rng.choice([1, 2, 9, len(data)]) :]
        case 6:
            return data[:at] + rng.randbytes(1) + data[at + 1 :]
        case 7:
            del lines[line]
        case 8:
            lines[line:line] = [rng.choice(lines)] * rng.choice([1, 1, 50])
        case 9:
            lines.insert(line, rng.choice(rng.choice(others).split(b"\n")))
        case 10:
            return data.replace(rng.choice([b" ", b",", b"\n", b"1"]), rng.choice(MARKS))
        case _:
            del lines[line + 1 :]
    return b"\n".join(lines)


def make_case(seed, known):
    rng = random.Random(seed)
    name, data, read = rng.choice(known)
    for _ in range(rng.choice([1, 1, 2, 4])):
        data = mutate(data, rng, [sample[1] for sample in known])
    match rng.randrange(20):
        case 0:
            data = data.decode("latin-1").encode("utf-16")
        case 1:
            data = gzip.compress(data, mtime=0)
            data = rng.choice([data, mutate(data, rng, [data])])
        case 2 | 3 | 4:
            name = Path(name).stem  # the content alone must tell the format
    return name, data, read


def attempt(name, data, read):
    """Read a file in a folder of its own, and check a graph that comes of it."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path(name).write_bytes(data)
        with warnings.catch_warnings(action="ignore"):
            warnings.filterwarnings("error", category=RuntimeWarning, module="partmap")
            result = read(name)
    if isinstance(result, pm.Graph):
        parts = result.xadj, result.adjncy, result.vertex_weights, result.edge_weights
        try:
            assert pm.Graph.from_csr(*parts).num_edges == result.num_edges
        except pm.InputError as error:
            raise AssertionError(f"the graph is not valid: {error}") from None
        assert result.labels is None or len(set(result.labels.tolist())) == result.num_vertices


def serve(pipe, known):
    with contextlib.suppress(ValueError, OSError):  # macOS has no such cap
        cap = psutil.Process().memory_info().vms + MEMORY
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    while True:
        case = make_case(pipe.recv(), known)
        try:
            attempt(*case)
            pipe.send("read")
        except pm.PartmapError:
            pipe.send("refused")
        except BaseException:
            pipe.send(traceback.format_exc(-3)[-900:])


def outcomes(seeds, known):
    """Each seed with "read", "refused" or what went wrong."""
    context, child = multiprocessing.get_context("fork"), None
    try:
        for seed in seeds:
            if child is None:
                pipe, theirs = context.Pipe()
                child = context.Process(target=serve, args=(theirs, known))
                child.start()
                theirs.close()
            pipe.send(seed)
            try:
                if pipe.poll(PATIENCE):
                    yield seed, pipe.recv()
                    continue
                fault = f"no answer in {PATIENCE} s"
            except (EOFError, ConnectionError):
                fault = "the process died"
            child.kill()
            child.join()
            child = None
            yield seed, fault
    finally:
        if child is not None:
            child.kill()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--cases", type=int, help="run this many, however long they take")
    parser.add_argument("--seed", type=int, default=random.randrange(10**9), help="the first")
    parser.add_argument("--keep", metavar="FOLDER", help="save the files that fail here")
    options, known = parser.parse_args(), samples()
    for sample in known:  # each must be valid, and the kernels get compiled
        attempt(*sample)
    deadline, counts = time.monotonic() + options.seconds, collections.Counter()
    seeds = itertools.takewhile(
        lambda s: (
            s < options.seed + options.cases if options.cases else time.monotonic() < deadline
        ),
        itertools.count(options.seed),
    )
    for seed, outcome in outcomes(seeds, known):
        counts[outcome if outcome in ("read", "refused") else "failed"] += 1
        if outcome not in ("read", "refused"):
            name, data, _ = make_case(seed, known)
            print(f"FAILED on {name}; replay with --seed {seed} --cases 1\n{outcome}", flush=True)
            if options.keep:
                os.makedirs(options.keep, exist_ok=True)
                Path(options.keep, f"{seed}-{name}").write_bytes(data)
    print(", ".join(f"{counts[key]} {key}" for key in ("read", "refused", "failed")))
    return bool(counts["failed"])


if __name__ == "__main__":
    sys.exit(main())
