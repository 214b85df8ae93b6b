"""Small files that stand for far more than the limits allow."""

import gzip
import json
import struct

from tests.data import r_files as r


def _pc_axis(sizes, label="x"):
    names = [f'"v{n}"' for n in range(len(sizes))]
    lists = (f"VALUES({name})=" + ",".join([f'"{label}"'] * size) for name, size in zip(names, sizes, strict=True))
    return f'CHARSET="ANSI";STUB={",".join(names)};{";".join(lists)};DATA=1;'.encode()


def _json_stat(size):
    dimensions = {name: {"category": {"index": list(map(str, range(size)))}} for name in "abc"}
    return json.dumps({"id": list(dimensions), "dimension": dimensions, "value": {}}).encode()


def _entities():
    levels = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    return f'<!DOCTYPE XTbML [<!ENTITY e0 "ha">{levels}]><XTbML>&e10;</XTbML>'.encode()


# Each is refused with "limit", "entities" or "cut short" in the message, before it takes time or memory.
QUICK = {
    "PC-Axis cube of 10^12 cells": lambda: _pc_axis([1000] * 4),
    "PC-Axis label repeated to 10 GB": lambda: _pc_axis([1, 1000, 1000]).replace(b'"x"', b'"%b"' % (b"x" * 10_000), 1),
    "JSON-stat cube of 10^9 cells": lambda: _json_stat(1000),
    "R sequence of 2 billion numbers": lambda: r.rds(r.sequence(2e9)),
    "R vector that claims 2 billion numbers": lambda: r.rds(r.integers(19, 2, 14, 2_000_000_000)),
    "Stata header that claims 2 billion rows": lambda: b"\x72\2\1\0" + struct.pack("<hi", 5, 2_000_000_000),
    "XML entities that expand to 20 GB": _entities,
}
SLOW = {
    "R list of 100 million items": lambda: r.rds(r.integers(19, 10**8) + r.integers(254) * 10**8),
    "PC-Axis file with 200 million values": lambda: gzip.compress(_pc_axis([2, 2])[:-2] + b"1 " * 200_000_000, 1),
    "XTbML file of 400 MB": lambda: gzip.compress(b"<XTbML>" + b"<Y/>" * 10**8, 1),
}
