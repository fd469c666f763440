"""Attributes as numbers and words, however a scanner or an archive has encoded them."""

from __future__ import annotations

from typing import Any, NamedTuple

import pydicom
from pydicom.values import convert_value

from ..._metadata.units import number

Vector = tuple[float, ...]


class Private(NamedTuple):
    """An attribute of a maker's own."""

    group: int
    creator: str
    element: int
    #: Its value representation, which a file in implicit VR does not state.
    kind: str

    def of(self, header: Any) -> Any:
        try:
            value = header.get_private_item(self.group, self.element, self.creator).value
        except KeyError:
            return None
        if not isinstance(value, bytes):
            return value
        tag = pydicom.tag.Tag(self.group, 0x1000 + self.element)
        raw = pydicom.dataelem.RawDataElement(tag, self.kind, len(value), value, 0, True, True)
        return convert_value(self.kind, raw)


def numbers(value: Any, count: int) -> Vector | None:
    """The first `count` numbers of an attribute, if it has so many."""
    if value is None or isinstance(value, str | bytes):
        return None
    values = [value] if isinstance(value, int | float) else list(value)
    found = tuple(item for item in map(number, values[:count]) if item is not None)
    return found if len(found) == count else None


def first_number(value: Any) -> float | None:
    found = numbers(value, 1)
    return found[0] if found else None


def listed(value: Any) -> list[Any]:
    """pydicom gives a lone value as it is."""
    return [value] if isinstance(value, str | int | float) else list(value or ())
