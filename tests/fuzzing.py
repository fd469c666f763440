"""Mutate sound files, and see that each ends in a result or an `ImageFileError`, and soon.

The tests try a few hundred seeded mutations. For a long search, give each test CPU time:

    FUZZ_SECONDS=10 FUZZ_SEED=1 pytest tests -k fuzz
"""

import contextlib
import itertools
import json
import operator
import os
import random
import re
import signal
import sys
import time
import traceback
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from skfilters_adaptive._core.memory import machine_memory
from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._formats._registry import open_dataset

#: For one mutation. The machine seems to have a quarter of these bytes, which bounds a tile.
MOST_CPU_SECONDS, MOST_BYTES = 5, 2**30
NUMBERS = (0, 1, -1, 2, 3, 7, 255, 256, 65535, 10**6, 2**31 - 1, 2**31, 2**32 - 1, 2**63, 2**64 - 1)
_VALUES = (
    *(*NUMBERS, 10**400, 0.5, 1e308, -1e-308, float("nan"), float("inf"), None, True, [], {}),
    *("", "?", "0", ".", "..", "a/b", "\0", "\ud800", "x" * 300, "NaN", "0x7f", [[]], [None], [{}]),
)


def mutated_bytes(data, chance, span=None):
    """Change a few bytes or integers within `span`, a start and a stop, or else cut the file."""
    data, (start, stop) = bytearray(data), span or (0, len(data))
    if chance.random() < 0.1:
        return bytes(data[: chance.randrange(start, stop)])
    for _ in range(chance.choice((1, 1, 2, 4))):
        at, width = chance.randrange(start, stop), chance.choice((1, 2, 4, 8))
        at -= (at - start) % min(width, 2)
        old = int.from_bytes(data[at : at + width], "little")
        other = chance.randrange(start, stop)
        nearby = int.from_bytes(data[other : other + width], "little")
        new = chance.choice(
            (chance.choice(NUMBERS), old ^ 1 << chance.randrange(8 * width), nearby)
        )
        packed = (new % 256**width).to_bytes(width, chance.choice(("little", "little", "big")))
        data[at : at + width] = packed[: len(data) - at]
    return bytes(data)


def mutated_json(data, chance):
    """Drop, repeat or replace a few values: by odd ones, or by others of the document."""
    holder = [json.loads(data)]
    for _ in range(chance.choice((1, 1, 2, 3))):
        places = list(_places(holder))
        (owner, key), (other, other_key) = chance.choice(places), chance.choice(places)
        way = chance.random()
        if way < 0.15 and owner is not holder:
            del owner[key]
        elif way < 0.25 and isinstance(owner, list):
            owner.append(json.loads(json.dumps(owner[key])))
        else:
            odd = NUMBERS if way < 0.7 and isinstance(owner[key], int) else _VALUES
            owner[key] = json.loads(
                json.dumps(other[other_key] if way < 0.45 else chance.choice(odd))
            )
    return json.dumps(holder[0]).encode()


def mutated_xml(data, chance):
    """Replace a few values of attributes, or drop or repeat an attribute or an element."""
    for _ in range(chance.choice((1, 1, 2, 3))):
        values = list(re.finditer(rb'(?<==")[^"<>]*(?=")', data))
        parts = list(re.finditer(rb' \w+="[^"]*"', data)) + list(re.finditer(rb"<[^<>]*/>", data))
        if chance.random() < 0.7:
            odd = str(chance.choice(_VALUES)).encode(errors="replace")
            old, new = chance.choice(values), chance.choice((odd, odd, chance.choice(values)[0]))
        else:
            old = chance.choice(parts)
            new = old[0] * chance.choice((0, 0, 2))
        data = data[: old.start()] + new + data[old.end() :]
    return data


def read_corners(path):
    """Open every image, and read a little at each end. Give the dataset."""
    dataset = open_dataset(path)
    for series in dataset.series[:8]:
        pixels = series.pixels
        plane = [axis in "yx" for axis in series.axes]
        extent = [
            min(n, 32 if is_long else 2) for n, is_long in zip(pixels.shape, plane, strict=True)
        ]
        for start in [0] * len(extent), [n - m for n, m in zip(pixels.shape, extent, strict=True)]:
            values = pixels[tuple(slice(at, at + n) for at, n in zip(start, extent, strict=True))]
            assert (values.shape, values.dtype) == (tuple(extent), pixels.dtype)
    return dataset


def fuzz(mutators, action, count):
    """Run `action` after each of `count` mutations of one of the files.

    `mutators` has a function for each path, which takes its bytes and a `random.Random`.
    """
    seconds, seed = float(os.environ.get("FUZZ_SECONDS", 0)), os.environ.get("FUZZ_SEED", "0")
    sound = {Path(path): Path(path).read_bytes() for path in mutators}
    action()
    end, outcomes, faults = time.process_time() + seconds, set(), {}
    with _memory_capped():
        for number in itertools.count():
            if number >= count and time.process_time() >= end:
                break
            chance = random.Random(f"{seed} {number}")
            path, mutate = chance.choice(list(mutators.items()))
            Path(path).write_bytes(data := mutate(sound[Path(path)], chance))
            try:
                with _time_capped():
                    action()
                outcomes.add("result")
            except ImageFileError:
                outcomes.add("error")
            except (Exception, _TooSlow) as error:
                ours = [
                    f
                    for f in traceback.extract_tb(error.__traceback__)
                    if "site-packages" not in f.filename
                ]
                place = f"{type(error).__name__} at {ours[-1].filename}:{ours[-1].lineno}"
                change = _change(sound[Path(path)], data)
                faults.setdefault(
                    place, f"{error!s:.200}\n  mutation {number}, {Path(path).name}: {change}"
                )
            Path(path).write_bytes(sound[Path(path)])
    print(f"{number} mutations")
    assert not faults, "\n" + "\n".join(f"{place}: {text}" for place, text in faults.items())
    assert outcomes, "nothing was tried"
    return outcomes


def _places(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from _places(value[key])


def _change(old, new):
    with contextlib.suppress(ValueError):
        old = json.dumps(json.loads(old)).encode()
    start = len(list(itertools.takewhile(bool, map(operator.eq, old, new))))
    return f"from byte {start}: {new[max(start - 30, 0) : start + 90]}"


class _TooSlow(BaseException):
    """No parser may take it for damage."""


@contextlib.contextmanager
def _time_capped():
    def stop(*_):
        raise _TooSlow

    if sys.platform == "win32":  # It has no timer of processor time.
        yield
        return
    handler = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, MOST_CPU_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)


@contextlib.contextmanager
def _memory_capped():
    """Beyond the cap an allocation raises `MemoryError`, on Linux."""
    machine_memory.cache_clear()
    with mock.patch("psutil.virtual_memory", return_value=SimpleNamespace(total=MOST_BYTES // 4)):
        machine_memory()
    with contextlib.ExitStack() as afterwards:
        afterwards.callback(machine_memory.cache_clear)
        if sys.platform == "linux":
            import resource

            limits = resource.getrlimit(resource.RLIMIT_DATA)
            used = int(Path("/proc/self/statm").read_bytes().split()[5]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_DATA, (used + MOST_BYTES, limits[1]))
            afterwards.callback(resource.setrlimit, resource.RLIMIT_DATA, limits)
        yield
