"""Describes what the importable package offers, and finds what a later description lacks."""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
from unittest import mock

MODULES = {
    "": (),
    ".algebra": (),
    ".algebra.conformal": (
        *("points", "spheres", "planes", "point_pairs", "circles", "lines", "centres"),
        *("ORIGIN", "INFINITY"),
    ),
    ".errors": ("RegistrationError", "CloudError", "ConfigError", "DegenerateError", "FormatError"),
    ".evaluation.replay": (),
    ".evaluation.simulation": (),
    ".io": (),
    ".io.bags": (),
    ".io.pointcloud2": ("decode", "Scan"),
    ".io.trajectories": ("read_trajectory", "write_trajectory", "Trajectory"),
    ".registration.whole_cloud": ("primitives", "Primitive"),
}
"""The public modules, with the names that the manual gives. None given means all of `__all__`."""

OPERATORS = [f"__{name}__" for name in ("add", "sub", "mul", "matmul", "xor", "or", "invert")]
COMMANDS = ("align", "info", "evaluate", "simulate")


def broken(released, now, where=""):
    """One line for each thing that was released and no longer holds. Additions are allowed."""
    if isinstance(released, dict) and isinstance(now, dict):
        for key, value in released.items():
            place = f"{where} {key}".strip()
            if key not in now:
                yield f"{place} is gone"
            elif key == "required":
                yield from (f"{where} now needs {name}" for name in now[key] if name not in value)
            elif key == "limits":
                if now[key][0] > value[0] or now[key][1] < value[1]:
                    yield f"{place} were {value}, and are {now[key]}"
            else:
                yield from broken(value, now[key], place)
    elif isinstance(released, list) and isinstance(now, list):
        yield from (f"{where} lacks {item}" for item in released if item not in now)
    elif released != now:
        yield f"{where} was {released!r}, and is {now!r}"


def shape(value):
    """The keys and the types of a JSON value. A null promises only its key."""
    if isinstance(value, dict):
        return {key: shape(item) for key, item in value.items()}
    return {} if value is None else {"is": "float" if type(value) is int else type(value).__name__}


def python_names():
    found = {}
    for suffix, names in MODULES.items():
        module = importlib.import_module(f"cga_registration{suffix}")
        present = [name for name in names or module.__all__ if hasattr(module, name)]
        found[module.__name__] = {name: _thing(getattr(module, name)) for name in present}
    return found


def _thing(thing):
    if inspect.isroutine(thing) and callable(thing):  # a cached_property is not
        return _call(thing)
    if not inspect.isclass(thing):
        return {}
    if issubclass(thing, Exception):
        return {"caught as": [base.__name__ for base in thing.__mro__[1:-3]]}
    names = [name for name in dir(thing) if name[0] != "_" or name in OPERATORS]
    inherited = dir(tuple) if issubclass(thing, tuple) else ()
    members = {name: _thing(getattr(thing, name)) for name in names if name not in inherited}
    if dataclasses.is_dataclass(thing):
        members |= {item.name: {} for item in dataclasses.fields(thing) if item.name[0] != "_"}
    return {**_call(thing), "members": members}


def _call(function):
    arguments, required = {}, []
    for place, item in enumerate(inspect.signature(function).parameters.values()):
        facts = arguments[item.name] = {}
        if item.kind in (item.POSITIONAL_ONLY, item.POSITIONAL_OR_KEYWORD):
            facts["place"] = place
        if isinstance(item.default, bool | int | float | str):
            facts["default"] = item.default
        if item.default is item.empty and item.kind not in (item.VAR_POSITIONAL, item.VAR_KEYWORD):
            required.append(item.name)
    return {"arguments": arguments, "required": required}


def commands():
    from cga_registration.cli.main import main

    return {name: _flags(main, name) for name in COMMANDS}


def ros_programs():
    from cga_registration_ros import demo, player

    return {"registration_demo": _flags(demo.main), "bag_player": _flags(player.main)}


def _flags(main, *words):
    """Read from the parser that would have printed its help."""
    patch = mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True)
    with patch as print_help, contextlib.suppress(SystemExit):
        main([*words, "--help"])
    flags, required, places = {}, [], 0
    for action in print_help.call_args.args[0]._actions:
        names = action.option_strings or [f"argument {places}"]
        places += not action.option_strings
        facts = {"takes a value": action.nargs != 0}
        facts |= {"takes several": True} if action.nargs in ("+", "*") else {}
        facts |= {"choices": list(action.choices)} if action.choices else {}
        flags |= dict.fromkeys(names, facts)
        required += names[:1] if action.required else []
    return {"flags": flags, "required": required}
