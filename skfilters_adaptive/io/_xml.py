"""XML from files that we do not trust."""

from __future__ import annotations

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ._errors import ImageFileError
from ._reading import damaged

#: XML cannot hold these, even as references.
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def refuse_entities(text: str, location: str) -> None:
    if "<!ENTITY" in text or "<!DOCTYPE" in text:
        raise ImageFileError(
            f"{location}: its XML declares a document type or entities, which can read other "
            "files or fill the memory. Remove the declaration if you trust the file."
        )


def parse_xml(text: str, location: str) -> Element:
    # Instruments do write control characters into their XML.
    text = printable(text).lstrip("\ufeff \r\n\t")
    refuse_entities(text, location)
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise damaged(location, f"its XML metadata cannot be read ({error})") from error


def printable(text: str) -> str:
    return _FORBIDDEN.sub("\ufffd", text)


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def children(element: Element, name: str) -> list[Element]:
    """The children called `name`, in any namespace."""
    return element.findall(f"{{*}}{name}")
