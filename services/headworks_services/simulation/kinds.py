"""Finds the kinds of decision, constraint, metric, scenario and move in their packages."""

import importlib
import pkgutil
from functools import cache
from typing import Any


@cache
def kinds_of(base: type) -> dict[str, Any]:
    """Return the classes beside a base class that derive from it, by the `name` that each sets.

    That name is the kind's field in its message.
    """
    package = importlib.import_module(base.__module__.rpartition(".")[0])
    found = {}
    for module in pkgutil.iter_modules(package.__path__):
        members = vars(importlib.import_module(f"{package.__name__}.{module.name}"))
        for member in members.values():
            if isinstance(member, type) and issubclass(member, base) and "name" in vars(member):
                found[vars(member)["name"]] = member
    return dict(sorted(found.items()))
