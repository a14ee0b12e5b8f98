"""SUMO's XML files, plain or gzipped."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from shared.errors import InputError
from shared.text import marked_encoding

_DECLARED = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)""")
_HEAD_BYTES = 200


def elements(path: Path, roots: Collection[str], kind: str) -> Iterator[Element]:
    """The root, with only its attributes, and then each of its children, whole."""
    try:
        with _text(path) as file:
            events = ElementTree.iterparse(file, ("start", "end"))
            _, root = next(events)
            if root.tag not in roots:
                raise InputError(f"{path} holds <{root.tag}>, so it is not {kind}; give one")
            yield Element(root.tag, root.attrib)
            depth = 0
            for event, element in events:
                depth += 1 if event == "start" else -1
                if depth == 0:
                    yield element
                    root.clear()
    except (ElementTree.ParseError, EOFError, zlib.error, UnicodeError, LookupError) as error:
        raise InputError(f"{path} is cut short or is not XML ({error}); give {kind}") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error


def number(element: Element, name: str, path: Path, default: float | None = None) -> float:
    text = element.get(name)
    if text is None and default is not None:
        return default
    try:
        value = float(text or "")
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        which = f" {element.get('id')!r}" if "id" in element.attrib else ""
        found = f"no {name}" if text is None else f"{name}={text!r}, which is not a number"
        raise InputError(f"{path}: {element.tag}{which} has {found}; write it again with SUMO")
    return value


def write_xml(path: Path, root: str, children: Collection[Element]) -> Path:
    top = Element(root)
    top.extend(children)
    ElementTree.ElementTree(top).write(path, encoding="utf-8")
    return path


def tag(name: str, /, **attributes: object) -> Element:
    """An attribute that is a Python keyword takes a closing underscore."""
    return Element(name, {key.rstrip("_"): str(value) for key, value in attributes.items()})


def _text(path: Path) -> io.TextIOWrapper:
    """Editors change a file's encoding and leave its declaration, so a byte-order mark wins."""
    with path.open("rb") as file:
        opener = gzip.open if file.read(2) == b"\x1f\x8b" else open
    with opener(path, "rb") as file:
        head = bytes(file.read(_HEAD_BYTES))
    declared = _DECLARED.match(head)
    encoding = codecs.lookup(declared[1].decode()).name if declared else marked_encoding(head)
    return io.TextIOWrapper(opener(path, "rb"), encoding)
