"""The references of the command and of the Python client, from their help and docstrings."""

import inspect
import re
from collections.abc import Iterator
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Any

import typer.main
from markdown_pages import block, page, table

import headworks
import headworks.cli.main  # adds the commands
from headworks import aio
from headworks.cli.app import app


def pages() -> dict[str, str]:
    return {
        "cli": page("Command reference", *_commands()),
        "python": page("Python reference", *_names()),
    }


def _commands() -> Iterator[str]:
    group: Any = typer.main.get_command(app)
    yield "[Command and Python](../usage.md) explains the output and the exit status."
    yield block("## Before the command", _parameters(group))
    for name, command in group.commands.items():
        needed = (_usage(one) for one in command.params if one.required)
        line = " ".join(["    headworks", name, *needed])
        yield block(f"## {name}", command.help or "", line, _parameters(command))


def _usage(parameter: Any) -> str:
    value = (parameter.metavar or parameter.name).upper()
    if parameter.param_type_name == "argument":
        return str(value)
    return str(parameter.opts[0]) + f" {value}" * (not parameter.is_flag)


def _parameters(command: Any) -> str:
    rows = []
    for one in command.params:
        words, default = one.help or "", one.default
        if isinstance(default, Enum):
            words += f" One of {', '.join(choice.value for choice in type(default))}."
            default = default.value
        if default and isinstance(default, str | int | float | Path):
            words += f" Defaults to `{default}`."
        words += f" Also `{one.envvar}`." * bool(one.envvar)
        rows += [[f"`{_usage(one)}`", words.strip()]] * (not one.hidden)
    return table(["Parameter", "Meaning"], rows)


def _names() -> Iterator[str]:
    yield "All of these are in `headworks`. [Command and Python](../usage.md) shows them at work."
    public = [getattr(headworks, name) for name in headworks.__all__]
    functions = (_row(one.__name__, one) for one in public if inspect.isfunction(one))
    yield block("## Functions", table(["Function", "Does"], functions))
    for kind in filter(inspect.isclass, public):
        yield block(
            f"## {kind.__name__}", _docstring(kind), table(["Member", "Is"], _members(kind))
        )
    rows = (_row(f"aio.{one.__name__}", one) for one in (aio.connect, aio.local))
    yield block("## headworks.aio", aio.__doc__ or "", table(["Function", "Does"], rows))


def _docstring(kind: type) -> str:
    """A data class without one is given its signature instead."""
    text = inspect.cleandoc(kind.__doc__ or "").partition("\nAttributes:")[0].strip()
    return "" if text.startswith(f"{kind.__name__}(") else text


def _members(kind: type) -> Iterator[list[str]]:
    described = inspect.cleandoc(kind.__doc__ or "").partition("\nAttributes:")[2]
    for name, words in re.findall(r"(?m)^ +(\w+): (.*)", described):
        yield [f"`{name}`", words[0].upper() + words[1:]]
    ours = [one for one in reversed(kind.__mro__) if one.__module__.startswith("headworks")]
    for base in ours:
        for name, annotation in inspect.get_annotations(base).items():
            if not name.startswith("_"):
                yield [f"`{name}`", f"`{_type_name(annotation)}`"]
        for name, member in vars(base).items():
            if name.startswith("_"):
                continue
            if isinstance(member, property | cached_property):
                yield [f"`{name}`", " ".join((member.__doc__ or "").split())]
            elif inspect.isfunction(member):
                yield _row(name, member)


def _type_name(annotation: Any) -> str:
    text = getattr(annotation, "__name__", "") if isinstance(annotation, type) else str(annotation)
    return re.sub(r"(\w+\.)+", "", text)


def _row(name: str, function: Any) -> list[str]:
    bare = inspect.Parameter.empty
    taken = inspect.signature(function).parameters.values()
    plain = inspect.Signature([p.replace(annotation=bare) for p in taken if p.name != "self"])
    return [f"`{name}{plain}`", " ".join((function.__doc__ or "").split())]
