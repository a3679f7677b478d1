"""Describe what users rely on in the installed consignflow: flags, settings, columns and API.

tests/data/releases/COMMIT/surface.json is what this prints in that release's environment:

    python tests/surface.py OUTPUT_FOLDER_OF_A_RUN
"""

import dataclasses
import inspect
import json
import sys
from importlib import import_module
from pathlib import Path
from typing import Literal, get_args, get_origin

import polars as pl
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

import consignflow
from consignflow.cli import main
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.parameters import PARAMETERS
from consignflow.schemas.settings import Settings


def flags():
    found = {}
    for command in (main, *main.commands.values()):
        options = found["consignflow" if command is main else command.name] = {}
        for option in (parameter.to_info_dict() for parameter in command.params):
            facts = {"type": option["type"]["param_type"], "required": option["required"]}
            if not option["required"]:
                facts["default"] = option["default"]
            if choices := option["type"].get("choices"):
                facts["choices"] = dict.fromkeys(choices, True)
            options |= dict.fromkeys(option["opts"] + option["secondary_opts"], facts)
    return found


def settings(section=Settings):
    found = {}
    for name, field in section.model_fields.items():
        facts = found[field.alias or name] = {"required": field.is_required()}
        default = field.get_default(call_default_factory=True)
        if not field.is_required() and not isinstance(default, BaseModel):
            facts["default"] = _stated(default)
        for kind in _types_in(field.annotation):
            if get_origin(kind) is Literal:
                facts["choices"] = dict.fromkeys(get_args(kind), True)
            elif get_origin(kind) is None and inspect.isclass(kind) and issubclass(kind, BaseModel):
                facts["keys"] = settings(kind)
    return found


def _types_in(annotation):
    yield annotation
    for part in get_args(annotation):
        yield from _types_in(part)


def _stated(value):
    """A default as it would be written in the settings file, without the keys it leaves unset."""
    if isinstance(value, list):
        return [_stated(part) for part in value]
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_unset=True)
    return to_jsonable_python(value)


def input_columns():
    return {
        name: {
            "required": not table.optional,
            "columns": {
                c.name: {"type": c.kind, "required": not c.nullable} for c in table.columns
            },
        }
        for name, table in INPUT_TABLES.items()
    }


def parameter_defaults():
    return {
        name: {"required": p.required} | ({} if p.required else {"default": str(p.default)})
        for name, p in PARAMETERS.items()
    }


def result_columns(output):
    return {
        path.name: {name: str(dtype) for name, dtype in pl.read_parquet_schema(path).items()}
        for path in sorted((output / "latest").glob("*.parquet"))
    }


def api():
    found = {}
    for name in consignflow.__all__:
        value = getattr(consignflow, name)
        if inspect.isfunction(value):
            found[name] = {"arguments": _arguments(value)}
        elif dataclasses.is_dataclass(value):
            found[name] = {"fields": {field.name: True for field in dataclasses.fields(value)}}
        elif inspect.isclass(value):
            found[name] = {
                "bases": {base.__name__: True for base in value.__mro__},
                "attributes": {part: True for part in dir(value) if not part.startswith("_")},
            }
    return found


def flow():
    # Stored deployments hold this path, the flow's name and its parameters.
    plan = import_module("consignflow.flows.nightly").plan
    return {
        "path": f"{plan.fn.__module__}.{plan.fn.__name__}",
        "name": plan.name,
        "parameters": _arguments(plan.fn),
    }


def _arguments(function):
    found = {}
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        facts = found[argument.name] = {"required": argument.default is argument.empty}
        if not facts["required"]:
            facts["default"] = argument.default
        if argument.kind is not argument.KEYWORD_ONLY:
            facts["position"] = position
    return found


PARTS = {
    part.__name__: part for part in (flags, settings, input_columns, parameter_defaults, api, flow)
}


def _one_entry_a_line(value, indent=""):
    text = json.dumps(value)
    if len(text) <= 120 or not isinstance(value, dict):
        return text
    inner = indent + "  "
    lines = (f'{inner}"{key}": {_one_entry_a_line(part, inner)}' for key, part in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


if __name__ == "__main__":
    described = {name: describe() for name, describe in PARTS.items()}
    print(_one_entry_a_line(described | {"result_columns": result_columns(Path(sys.argv[1]))}))
