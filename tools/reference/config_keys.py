"""The reference for the config: keys, defaults and ranges from the schema, and their meanings from
the comments in config/config.yaml.
"""

import json
import re
from pathlib import Path

from markdown_tables import escaped, table

from sparc2d.config import schema

EXPLAINED = Path(__file__).parents[2] / "config" / "config.yaml"
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_BOUNDS |= {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
_KEY = re.compile(r"(?P<indent> +(?:# +)?)?(?P<name>\w+):.*?(?: # (?P<says>.*))?$")
_KINDS = {"string": "text", "boolean": "`true` or `false`", "null": "`null`"}


def meanings():
    """By (section, key). A key may be commented out, and its comment may go on below it."""
    found, section, last = {}, "", None
    for line in EXPLAINED.read_text().splitlines():
        if more := re.match(r" {20,}# (.*)", line):
            found[last] += f" {more[1]}"
        elif key := _KEY.match(line):
            section = section if key["indent"] else key["name"]
            last = (section if key["indent"] else "", key["name"])
            if key["says"]:
                found.setdefault(last, key["says"])
    return found


def _values(kind):
    """In words, what a JSON schema allows."""
    if "anyOf" in kind:
        return ", or ".join(map(_values, kind["anyOf"]))
    if choices := kind.get("enum") or ("const" in kind and [kind["const"]]):
        return ", ".join(f"`{choice}`" for choice in choices)
    if "prefixItems" in kind:
        return {2: "two numbers", 3: "three numbers"}[len(kind["prefixItems"])]
    if kind.get("type") == "array":
        return f"list ({_values(kind['items'])})" if kind["items"] else "list"
    name = kind.get("type", "object").replace("object", "keys")
    limits = [f"{sign} {kind[key]:.10g}" for key, sign in _BOUNDS.items() if key in kind]
    bounds = " and ".join(limits)
    return f"{_KINDS.get(name, name)} {bounds}".strip()


def _table(model, section, says, skip=()):
    rows, kinds = [], model.model_json_schema()["properties"]
    for key, field in model.model_fields.items():
        if key in skip:
            continue
        if (section, key) not in says:
            raise ValueError(f"config/config.yaml does not explain {section}.{key}")
        default = json.dumps(field.default).replace('"', "")
        meaning = says[section, key].removesuffix(", for example:")
        rows.append((f"`{key}`", f"`{default}`", _values(kinds[key]), meaning))
    return table(("key", "default", "values", "meaning"), rows)


def tables():
    says, fields = meanings(), schema.Config.model_fields
    sections = {key: field.default_factory for key, field in fields.items()}
    sections["models"] = schema.ModelSettings
    sections = {key: model for key, model in sections.items() if model}
    parts = ["## Top level", _table(schema.Config, "", says, skip=sections)]
    for key, model in sections.items():
        about = says["", key]
        parts += [f"## {key}" + ".NAME" * (key == "models")]
        parts += [escaped(f"{about[0].upper()}{about[1:]}."), _table(model, key, says)]
        if key == "measurement":
            parts += ["### measurement.per_ridge.NAME", _table(schema.RidgeSettings, key, says)]
    return "\n\n".join(parts)
