"""YAML, JSON or Python data as a tree that knows its lines, with every scalar as it was typed."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import yaml

from headworks.errors import InputError

MAX_DEPTH = 32
MAX_VALUES = 5_000_000
_ODD_SPACE = re.compile("[\xa0\u2007\u202f]")
_SURROGATES = re.compile(r"(?i)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}")


@dataclass(slots=True)
class Node:
    """The place of a mapping's value is that of its key."""

    value: "str | list[Node] | dict[str, Node] | None"
    place: str
    size: int = 1


def parse(text: str, name: str) -> Node:
    text = _ODD_SPACE.sub(" ", text)
    if text.lstrip().startswith("{"):
        text = text.replace("\t", " ")  # JSON allows tabs where YAML does not
        text = _SURROGATES.sub(lambda pair: json.loads(f'"{pair[0]}"'), text)
    try:
        events = yaml.parse(text, Loader=getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        builder = _Builder(events, name)
        roots = [
            builder.node(next(events), 0)
            for one in events
            if isinstance(one, yaml.DocumentStartEvent)
        ]
    except yaml.MarkedYAMLError as error:
        mark, opened = error.problem_mark, error.context_mark
        line = mark.line if mark else 0
        message = f"this is not valid YAML or JSON: {error.problem}"
        if "\t" in "".join(text.split("\n")[line : line + 1]):
            message += "; indent with spaces, not tabs"
        elif opened and opened.line != line:
            message += f", {error.context} from line {opened.line + 1}"
        raise InputError.at(f"{name}, line {line + 1}", message) from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError.at(
            name, "this is not a YAML or JSON text: it holds control characters"
        ) from None
    roots = [root for root in roots if root.value is not None]
    if len(roots) != 1:
        raise InputError.at(
            name, "the file holds several documents" if roots else "the file is empty"
        )
    return roots[0]


def from_python(data: Any, depth: int = 0) -> Node:
    if depth > MAX_DEPTH:
        raise InputError.at("study", f"it is nested more than {MAX_DEPTH} deep")
    if isinstance(data, Mapping):
        return Node(
            {str(key): from_python(value, depth + 1) for key, value in data.items()}, "study"
        )
    if hasattr(data, "columns") and hasattr(data, "to_csv"):
        return Node(data.to_csv(index=False), "study")
    if isinstance(data, str | os.PathLike) or not hasattr(data, "__iter__"):
        return Node(None if data is None else str(data), "study")
    return Node([from_python(item, depth + 1) for item in data], "study")


class _Builder:
    def __init__(self, events: Iterator[Any], name: str) -> None:
        self._events, self._name = events, name
        self._anchors: dict[str, Node] = {}

    def node(self, event: Any, depth: int) -> Node:
        node = Node(None, f"{self._name}, line {event.start_mark.line + 1}")
        if depth > MAX_DEPTH:
            raise InputError.at(node.place, f"the file is nested more than {MAX_DEPTH} deep")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError.at(
                    node.place, f"the alias *{event.anchor} has no anchor before it"
                )
            known = self._anchors[str(event.anchor)]
            return Node(known.value, node.place, known.size)
        if isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value in ("", "~", "null")
            node.value = None if is_null else event.value
        else:
            children = []
            while not isinstance(inner := next(self._events), yaml.CollectionEndEvent):
                children.append(self.node(inner, depth + 1))
                node.size += children[-1].size
                if node.size > MAX_VALUES:
                    raise InputError.at(
                        node.place, f"the file holds more than {MAX_VALUES:,} values"
                    )
            node.value = (
                children if isinstance(event, yaml.SequenceStartEvent) else _mapping(children)
            )
        if event.anchor:
            self._anchors[event.anchor] = node
        return node


def _mapping(children: list[Node]) -> dict[str, Node]:
    merged: dict[str, Node] = {}
    own: dict[str, Node] = {}
    for key, value in zip(children[::2], children[1::2], strict=True):
        if not isinstance(key.value, str):
            raise InputError.at(key.place, "a key must be a word")
        if key.value in own:
            raise InputError.at(key.place, f"'{key.value}' is given twice")
        if key.value == "<<" and isinstance(value.value, dict):
            merged |= value.value
        else:
            own[key.value] = Node(value.value, key.place, value.size)
    return merged | own
