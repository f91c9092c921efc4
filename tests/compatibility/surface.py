"""Describing the public interface, and finding what a later release has lost of it.

Each pin is what this module wrote when run under a release, so it is never made again: ``released.json`` under
commit 8ab2a10, and ``released_format_2.json`` under ff8db5c. To pin a new release, write a program for what it adds
and, from an empty folder with the checkout on ``PYTHONPATH``, run::

    python -m tests.compatibility.surface PROGRAM_MODULE PIN_FILE
"""

import importlib
import inspect
import json
import numbers
import os
import re
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import rereserve as rr
from rereserve.cli.main import app
from tests.compatibility.program import Shell

#: Results hold these, but what is inside them was never public.
OPAQUE = {"periods", "notes", "recipe", "stakes"}
#: By class, what only the package itself used. No page or docstring offered these, so they are not pinned.
INTERNAL = {
    "CashFlows": {"rates"},
    "ExponentialTail": {"position", "title"},
    "InversePowerTail": {"position", "title"},
    "JudgementEntry": {"as_toml", "changes_model", "error", "label", "renews", "words"},
    "Model": {"as_backtested"},
    "RangeDraws": {"segments"},
    "Unseen": {"worth"},
}


def run_program(program):
    """Return a program's results by part, and its command lines."""
    shell = Shell()
    with warnings.catch_warnings(action="ignore"):
        program.write_inputs()
        results = {
            "fixed models": program.fixed_models(),
            "searches": program.searches(),
            "fixed commands": program.fixed_commands(shell),
            "commands": program.commands(shell),
        }
    return results, shell.lines


def parameters(function):
    """Return each parameter as "name", "name=default", "*name" or "**name", split by how it may be passed."""
    found = {"positional": [], "named": []}
    for p in inspect.signature(function).parameters.values():
        text = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "") + p.name
        if p.default is not p.empty:
            text += (
                f"={p.default!r}" if isinstance(p.default, str | numbers.Number | tuple | None) else "=..."
            )
        if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD):
            found["positional"].append(text)
        if p.kind is not p.POSITIONAL_ONLY:
            found["named"].append(text)
    return {way: "; ".join(texts) for way, texts in found.items()}


def signatures():
    members = {name: getattr(rr, name) for name in rr.__all__}
    return {
        name: parameters(member)
        for name, member in members.items()
        if not (inspect.isclass(member) and issubclass(member, Exception))
    }


def flags():
    """Return each command's arguments in order, and its flags."""
    group = typer.main.get_command(app)
    found = {}
    for name, command in {"": group, **group.commands}.items():
        options = [p for p in command.params if p.param_type_name == "option"]
        found[name] = {
            "arguments": [p.name for p in command.params if p not in options],
            "required": [p.opts[0] for p in options if p.required],
            "flags": " ".join(flag for p in options for flag in (*p.opts, *p.secondary_opts)),
        }
    return found


def _attributes(value):
    own = [vars(kind) for kind in type(value).__mro__ if kind.__module__.startswith("rereserve")]
    names = {name for holder in (getattr(value, "__dict__", {}), *own) for name in holder}
    names -= INTERNAL.get(type(value).__name__, set())
    return sorted(name for name in names if not name.startswith(("_", "set_fit", "set_predict")))


def _kind(value):
    kinds = {"bool": bool | np.bool_, "number": numbers.Number, "text": str, "path": os.PathLike}
    kinds |= {"null": type(None), "series": pd.Series, "array": np.ndarray, "table": pd.DataFrame}
    kinds |= {"mapping": Mapping, "list": list | tuple}
    return next((name for name, kind in kinds.items() if isinstance(value, kind)), "object")


def _figure(value):
    """Return one number that stands for all those in ``value``, or None if it has none."""
    if _kind(value) not in ("bool", "number", "series", "array") or np.asarray(value).dtype.kind not in "bif":
        return None
    values = np.nan_to_num(np.asarray(value, dtype=float)).ravel()
    return float(values @ np.linspace(1, 2, values.size))


def describe(value, figures, seen):
    """Return the shape of ``value``, with its figures if they are wanted. Each class is opened only once."""
    shape = {"is": (kind := _kind(value))}
    if kind == "table":
        shape["columns"] = " ".join(map(str, value.columns))
        if figures:
            shape["keys"] = {
                str(name): describe(value[name], figures, seen) for name in value.select_dtypes("number")
            }
    elif kind == "mapping":
        shape["keys"] = {key: describe(item, figures, seen) for key, item in value.items()}
    elif kind == "list" and value and _kind(value[0]) != "text":
        shape["first"] = describe(value[0], figures, seen)
    elif inspect.isroutine(value):
        shape["parameters"] = parameters(value)
    elif kind == "object" and type(value) not in seen:
        seen.add(type(value))
        shape["attributes"] = {
            name: "object" if name in OPAQUE else describe(getattr(value, name), figures, seen)
            for name in _attributes(value)
            # A model fitted to one measure has no ``paid_``.
            if name != "model_config" and hasattr(value, name)
        }
    if figures and (figure := _figure(value)) is not None:
        shape["figure"] = figure
    return kind if len(shape) == 1 else shape


def without_figures(shape):
    """Return a pinned shape that any figures will meet."""
    if isinstance(shape, str):
        return shape
    return {key: without_figures(item) for key, item in shape.items() if key != "figure"}


def in_order(released, today):
    """Whether ``today`` has all of ``released`` in the same order, with anything else between."""
    rest = iter(today)
    return all(name in rest for name in released)


def broken_parameters(released, today):
    was, now = (
        {way: text.split("; ") if text else [] for way, text in side.items()} for side in (released, today)
    )
    # A parameter that had to be given may gain a default.
    required = {text for text in was["named"] if "=" not in text}
    now = {
        way: [name if (name := text.partition("=")[0]) in required else text for text in texts]
        for way, texts in now.items()
    }
    added = {*now["named"], *now["positional"]} - {*was["named"], *was["positional"]}
    return (
        now["positional"][: len(was["positional"])] != was["positional"]
        or not set(was["named"]) <= set(now["named"])
        or any("=" not in text and "*" not in text for text in added)
    )


def breaks(shape, value, path):
    """Yield each way in which ``value`` is not of a released ``shape``. Additions are no break."""
    shape = {"is": shape} if isinstance(shape, str) else shape
    if shape["is"] not in ("null", "object", _kind(value)):
        yield f"{path} is {_kind(value)}, and was {shape['is']}"
        return
    if shape["is"] == "table":
        value = value.rename(columns=str)
    elif shape["is"] == "mapping":
        value = {str(key): item for key, item in value.items()}
    if "figure" in shape and not np.isclose(np.float64(_figure(value)), shape["figure"], rtol=1e-8):
        yield f"{path} has other figures"
    if "columns" in shape and not in_order(
        shape["columns"].split(), " ".join(map(str, value.columns)).split()
    ):
        yield f"{path} has the columns {list(value.columns)}, and had {shape['columns']}"
    if "parameters" in shape and broken_parameters(shape["parameters"], parameters(value)):
        yield f"{path} takes {parameters(value)}, and took {shape['parameters']}"
    if "first" in shape:
        yield from breaks(shape["first"], value[0], f"{path}[0]") if value else [f"{path} is empty"]
    if "keys" in shape and not in_order(shape["keys"], value):
        yield f"{path} has the fields {list(value)}, and had {list(shape['keys'])}"
    for key, item in shape.get("keys", {}).items():
        if key in value:
            yield from breaks(item, value[key], f"{path}[{key!r}]")
    for name, item in shape.get("attributes", {}).items():
        if hasattr(value, name):
            yield from breaks(item, getattr(value, name), f"{path}.{name}")
        else:
            yield f"{path}.{name} is gone"


if __name__ == "__main__":
    program, pin = importlib.import_module(f"tests.compatibility.{sys.argv[1]}"), Path(sys.argv[2])
    results, seen = run_program(program)[0], set()
    shapes = {part: describe(found, part.startswith("fixed"), seen) for part, found in results.items()}
    pinned = {"names": sorted(rr.__all__), "signatures": signatures(), "flags": flags(), "results": shapes}
    # A line for each innermost object.
    text = re.sub(r"\{[^{}]*\}", lambda found: " ".join(found[0].split()), json.dumps(pinned, indent=1))
    pin.write_text(text + "\n")
