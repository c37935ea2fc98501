"""Makes an SVG file fit to stand inside a page, beside others."""

import re
from collections.abc import Mapping
from xml.etree import ElementTree

from habm.reporting.document import Figure

_DOORS = ("component", "population", "module")
_LONG_NUMBER = re.compile(r"(\.\d\d)\d+")
_XLINK = "{http://www.w3.org/1999/xlink}href"


def size_of(svg: str) -> tuple[float, float]:
    """In pixels."""
    root = ElementTree.fromstring(svg)
    width, height = (float(root.attrib[side].removesuffix("pt")) for side in ("width", "height"))
    return width * 4 / 3, height * 4 / 3


def inline(figure: Figure) -> str:
    """Its markup, in which components are links. The page's style sets its size."""
    root = ElementTree.fromstring(figure.svg)
    used = set(re.findall(r"#(\w+)[\")]", figure.svg))
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.tail = "\n" if element.tail and element.tag != "tspan" else element.tail
        if element.get("id") not in used:
            element.attrib.pop("id", None)
        if _XLINK in element.attrib:
            element.set("href", element.attrib.pop(_XLINK))
        if path := element.get("d"):
            element.set("d", " ".join(_LONG_NUMBER.sub(r"\1", path).split()))
    for parent in list(root.iter()):
        # A style within an SVG would hold for the whole page.
        kept = (child for child in parent if child.tag not in ("style", "metadata"))
        parent[:] = [_with_door(child, figure.doors) for child in kept]
    del root.attrib["width"], root.attrib["height"]
    root.attrib |= {
        "role": "img" if root.find(".//a") is None else "group",
        "aria-label": figure.caption,
    }
    return ElementTree.tostring(root, encoding="unicode")


def _with_door(element: ElementTree.Element, doors: Mapping[str, str]) -> ElementTree.Element:
    name = element.get("data-name", "")
    if element.get("data-kind") not in _DOORS or name not in doors:
        return element
    label = f"Open the diagram of {name or 'the model'}"
    door = ElementTree.Element("a", {"href": f"#{doors[name]}", "aria-label": label})
    door.append(element)
    return door
