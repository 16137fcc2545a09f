"""The tables of keys in docs/scenarios.md. Run this module to print them."""

import json
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from hushnet.scenario.files import section_type
from hushnet.scenario.schema import Scenario
from hushnet.scenario.section import OneOf


def key_tables(section: type[BaseModel] = Scenario, title: str = "Top level") -> str:
    lines = [f"### {title}", "", "| Key | Default | Range | Meaning |", "|---|---|---|---|"]
    inner_tables = []
    for name, field in section.model_fields.items():
        if inner := section_type(field.annotation):
            inner_tables.append(key_tables(inner, f"`[{name}]`"))
        else:
            unset = field.is_required() or field.default in (None, [], (), {})
            default = "" if unset else f"`{json.dumps(field.default)}`"
            lines.append(f"| `{name}` | {default} | {_range(field)} | {field.description} |")
    if not section.model_fields:  # it takes any key
        lines[2:] = [str(section.__doc__)]
    return "\n".join([*lines, "", *inner_tables])


def _range(field: FieldInfo) -> str:
    for rule in field.metadata:
        if isinstance(rule, OneOf):
            return ", ".join(f"`{name}`" for name in rule.names())
    for kind in (field.annotation, *get_args(field.annotation)):
        if get_origin(kind) is Literal:
            return ", ".join(f"`{choice}`" for choice in get_args(kind))
    signs = {"ge": "≥", "gt": ">", "le": "≤"}
    return ", ".join(
        f"{sign} {getattr(limit, name):g}"
        for limit in field.metadata
        for name, sign in signs.items()
        if hasattr(limit, name)
    )


if __name__ == "__main__":
    print(key_tables())
