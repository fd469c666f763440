"""Compute a Dask array a second time, rather than keep it in memory for a later step."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from dask.array.core import Array
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.tokenize import tokenize

from ..._core.regions import Shape

#: Starts the key of each event. Its result is small, so it is kept and never computed again.
EVENT_PREFIX = "whole-image-estimates-"


def reread_after(image: Array, events: Any, key_for: Callable[[Shape], Any]) -> Array:
    """Give a copy of `image` whose chunks are computed only after a task of `events`.

    `key_for` takes the index of a chunk, and names that task.

    `dask.graph_manipulation.bind` is meant for this, but breaks on sliced and rechunked arrays.
    So this alone uses a private part of Dask. If that changes, the image is given as it is: results
    stay the same, but Dask may hold the image in memory until the event.
    """
    try:
        return _copy_after(image, events, key_for)
    except (AttributeError, ImportError, TypeError):
        return image


def _copy_after(image: Any, events: Any, key_for: Callable[[Shape], Any]) -> Array:
    from dask._task_spec import Alias, Task, TaskRef, convert_legacy_graph

    name = f"reread-{tokenize(image.name, key_for((0,) * image.ndim))}"
    keys = list(flatten(image.__dask_keys__()))
    original = dict(image.dask.cull(set(keys)))
    nodes = convert_legacy_graph(original)
    graph: dict[Any, Any] = {}
    renamed: dict[Any, Any] = {}
    awaited: dict[Any, Any] = {}
    waiting = [(key, key_for(key[1:])) for key in keys]
    while waiting:
        key, event = waiting.pop()
        if key in renamed or key not in original or _is_event(key):
            continue
        if isinstance(nodes.get(key), Task | Alias):
            renamed[key] = (f"step-{name}", len(renamed))
            awaited[key] = event
            waiting += [(other, event) for other in sorted(nodes[key].dependencies, key=str)]
        else:  # It is data already, here or on a cluster.
            graph[key] = original[key]
    for key, new_key in renamed.items():
        node = nodes[key].substitute(renamed, key=new_key)
        if not any(dependency in renamed for dependency in nodes[key].dependencies):
            node = Task(new_key, _first, node, TaskRef(awaited[key]))
        graph[new_key] = node
    for key in keys:
        graph[name, *key[1:]] = Alias((name, *key[1:]), renamed.get(key, key))
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[events, image])
    return Array(layers, name, image.chunks, meta=image._meta)


def _is_event(key: Any) -> bool:
    return str(key[0] if isinstance(key, tuple) else key).startswith(EVENT_PREFIX)


def _first(value: Any, _: Any) -> Any:
    return value
