"""Describe the public interface of the partmap that is imported."""

import dataclasses
import importlib
import inspect
import json

import typer

MODULES = "", ".adapters", ".bench", ".errors", ".generate", ".mpi", ".plot", ".testing"


def parameters(function):
    """Each parameter's name, how it may be passed, and whether it is required."""
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:  # exceptions have none
        return []
    rest = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    return [[p.name, p.kind.name, p.default is p.empty and p.kind not in rest] for p in listed]


def members(cls):
    found = {name: getattr(cls, name) for name in dir(cls) if not name.startswith("_")}
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else []
    if issubclass(cls, BaseException):
        return {}
    return {field.name: [] for field in fields} | {
        name: parameters(value) if inspect.isroutine(value) else [] for name, value in found.items()
    }


def names():
    found = {}
    for path in (f"partmap{suffix}" for suffix in MODULES):
        module = importlib.import_module(path)
        own = [n for n, value in vars(module).items() if getattr(value, "__module__", "") == path]
        for name in getattr(module, "__all__", own):
            value = getattr(module, name)
            found[f"{path}:{name}"] = parameters(value) if callable(value) else []
            if inspect.isclass(value):
                found |= {f"{path}:{name}.{key}": item for key, item in members(value).items()}
                found.setdefault(f"{value.__module__}:{name}", [])  # where pickles look for it
    return found


def commands():
    from partmap.cli import app

    return {
        name: {
            "arguments": [[p.name, p.required] for p in c.params if p.param_type_name != "option"],
            "flags": {
                flag: [p.required, p.is_flag]
                for p in c.params
                if p.param_type_name == "option"
                for flag in p.opts + p.secondary_opts
            },
        }
        for name, c in typer.main.get_command(app).commands.items()
    }


def one_a_line(described):
    """JSON with a line for each name and command, so that two releases can be compared."""
    parts = []
    for kind, items in described.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(item)}" for key, item in items.items())
        parts.append(f'"{kind}": {{\n{lines}\n}}')
    return "{" + ",\n".join(parts) + "}\n"
