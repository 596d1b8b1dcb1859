"""The reference for the `sparc2d` command, from the same text as its --help."""

from enum import Enum

import typer
from markdown_tables import escaped, table

from sparc2d.cli import app


def _name(parameter):
    if parameter.param_type_name == "argument":
        name = (parameter.metavar or parameter.name.upper()).removesuffix("...")
        return f"{name}..." if parameter.nargs == -1 else name
    return f"{parameter.opts[0]} {parameter.metavar or ''}".strip()


def _meaning(parameter):
    choices = type(parameter.default) if isinstance(parameter.default, Enum) else ()
    return parameter.help + f" One of {', '.join(f'`{c}`' for c in choices)}." * bool(choices)


def _default(parameter):
    if parameter.required:
        return "required"
    value = getattr(parameter.default, "value", parameter.default)
    return "" if value is None or value is False else f"`{value}`"


def tables():
    parts = []
    for name, command in typer.main.get_command(app).commands.items():
        if bare := [p.name for p in command.params if not p.help]:
            raise ValueError(f"sparc2d {name} has no help for {', '.join(bare)}")
        rows = [(f"`{_name(p)}`", _default(p), _meaning(p)) for p in command.params]
        parts += [f"## sparc2d {name}", escaped(command.help)]
        parts.append(table(("argument", "default", "meaning"), rows))
    return "\n\n".join(parts)
