"""Let an option of `denoise` learn what it needs from the sample in which the noise is measured."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._framework.operation import Operation, Survey

Array = np.ndarray
Estimates = Mapping[str, Array]
#: Takes one image's patches. Gives those in which to measure the noise, and a vector of its own.
Look = Callable[[list[Array]], tuple[list[Array], Array]]


def surveying_too(operation: Operation, name: str, length: int, look: Look) -> Operation:
    """Give an operation whose kernel also finds `name` among its estimates.

    The numbers ride on the noise's vector. A second survey would read the sample again, and would
    make one plane of a lazy movie wait for all the others.
    """
    *earlier, host = operation.statistics
    assert isinstance(host, Survey)
    if host.name in operation.known:
        own = Survey(name, length, host.regions, functools.partial(_own_vector, look))
        return dataclasses.replace(operation, statistics=(*operation.statistics, own))
    both = dataclasses.replace(
        host,
        length=host.length + length,
        conclude=functools.partial(_both_vectors, look, host),
        alert=functools.partial(_alert, host),
    )
    split = functools.partial(_split, host.name, host.length, name)
    return dataclasses.replace(
        operation,
        statistics=(*earlier, both),
        kernel=functools.partial(_run, operation.kernel, split),
        describe=functools.partial(_describe, operation.describe, split),
    )


def _own_vector(look: Look, patches: list[Array]) -> Array:
    return look(patches)[1]


def _both_vectors(look: Look, host: Survey, patches: list[Array]) -> Array:
    if host.runs is None:
        patches, own = look(patches)
    else:
        each = [look([patch[:, at] for patch in patches]) for at in range(patches[0].shape[1])]
        patches = [np.stack(parts, 1) for parts in zip(*(seen for seen, _ in each), strict=True)]
        own = np.array([vector for _, vector in each])
    return np.concatenate([host.conclude(patches), own], axis=-1)


def _alert(host: Survey, vectors: Array) -> None:
    host.alert(vectors[..., : host.length])


def _split(host: str, length: int, name: str, estimates: Estimates) -> Estimates:
    return {**estimates, host: estimates[host][..., :length], name: estimates[host][..., length:]}


def _run(kernel: Any, split: Callable[[Estimates], Estimates], tile: Any, *others: Any) -> Any:
    """`tile` may be a stream's excerpt."""
    return kernel(tile.but(estimates=split(tile.estimates)), *others)


def _describe(describe: Any, split: Callable[[Estimates], Estimates], estimates: Estimates) -> Any:
    return describe(split(estimates))
