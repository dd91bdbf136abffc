"""Writes docs/config-keys.md from the schema's own descriptions. Run it after changing a key."""

import ast
import inspect
import itertools
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from covidnet.cluster.site import Site
from covidnet.config.schema import Config, Recipe
from covidnet.descriptors import DESCRIPTORS
from covidnet.frontends import FRONTENDS
from covidnet.models import MODELS
from covidnet.registry import Registry

PAGE = Path(__file__).resolve().parents[1] / "docs/config-keys.md"
OPENING = """<!-- Written by scripts/config_reference.py. Edit the descriptions in the schema instead. -->

# Config keys

[Change the settings](config.md) shows how to write a config.
"""
CLASSES = {
    "Front-ends": (FRONTENDS, "covidnet.frontends.LogMel"),
    "Descriptors": (DESCRIPTORS, "covidnet.descriptors.Handcrafted"),
    "Models": (MODELS, "covidnet.models.BiLSTM"),
}


def page() -> str:
    parts = [OPENING, section("The top level", "", rows(Config, ""))]
    for name, field in Config.model_fields.items():
        if name not in descriptions(Config):
            parts.append(section(f"`{name}`", inspect.getdoc(keys_under(field)) or "", rows(keys_under(field), name)))
    parts += [classes(title, *own) for title, own in CLASSES.items()]
    recipe = [*rows(Recipe, ""), *rows(keys_under(Recipe.model_fields["fusion"]), "fusion")]
    parts.append(section("Recipes", "A [recipe](fusion.md#recipes) has these keys of its own.", recipe))
    about_site = "For `covidnet submit --site`. What is left unset is the cluster's default."
    parts.append(section("The site file", about_site, rows(Site, "")))
    return "\n".join(parts)


def section(title: str, about: str, lines: Iterable[str]) -> str:
    opening = f"## {title}\n\n" + (f"{about}\n\n" if about else "")
    return opening + "| Key | Default | Meaning |\n| --- | --- | --- |\n" + "".join(lines)


def classes(title: str, registry: Registry, example: str) -> str:
    lines = [
        f"## {title}\n",
        f"The [Python reference](python.md) explains each argument, as does `help({example})`.\n",
        f"| `{registry.key}.name` | Class | Arguments, with their defaults |\n| --- | --- | --- |",
    ]
    for name in registry.entries:
        kind = registry.find(name)
        arguments = [own for own in inspect.signature(kind).parameters.values() if own.name not in registry.supplied]
        in_a_config = getattr(kind, "config_defaults", {})
        arguments = [own.replace(default=in_a_config.get(own.name, own.default)) for own in arguments]
        lines.append(f"| `{name}` | `{kind.__name__}` | {', '.join(map(with_default, arguments))} |")
    return "\n".join(lines) + "\n"


def with_default(argument: inspect.Parameter) -> str:
    if argument.default is argument.empty:
        return f"`{argument.name}`"
    return f"`{argument.name}={json.dumps(argument.default, separators=(',', ':'))}`".replace('"', "")


def keys_under(field: FieldInfo) -> type[BaseModel]:
    assert isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel), "A key lacks a description."
    return field.annotation


def rows(schema: type[BaseModel], prefix: str) -> Iterator[str]:
    """A section's own keys, and then those of the sections inside it. The top level's sections get their own tables."""
    described = descriptions(schema)
    fields = [
        (f"{prefix}.{name}".lstrip("."), field, described.get(name)) for name, field in schema.model_fields.items()
    ]
    for key, field, text in fields:
        if text:
            yield f"| `{key}` | {'' if key == 'name' else default(field)} | {text}{choices_left(field, text)} |\n"
    for key, field, text in fields:
        if prefix and not text:
            yield from rows(keys_under(field), key)


def descriptions(schema: type[BaseModel]) -> dict[str, str]:
    """The string under each field. Pydantic could read them too, but would do so at every start of covidnet."""
    found = {}
    for kind in reversed(schema.__mro__[: schema.__mro__.index(BaseModel)]):
        for statement, following in itertools.pairwise(getattr(ast.parse(inspect.getsource(kind)).body[0], "body", [])):
            match statement, following:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[name] = " ".join(text.split())
    return found


def default(field: FieldInfo) -> str:
    value = None if field.is_required() else field.get_default(call_default_factory=True)
    if value in (None, [], {}) or isinstance(value, BaseModel):
        return ""
    if isinstance(value, list):
        return ", ".join(f"`{item}`" for item in value)
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def choices_left(field: FieldInfo, text: str) -> str:
    """A sentence with the choices, unless `text` names them all."""
    allowed = list(choices(field.annotation))
    if all(f"`{choice}`" in text or choice == field.default for choice in allowed):
        return ""
    return f" Choices: {', '.join(f'`{choice}`' for choice in allowed)}."


def choices(annotation: Any) -> Iterator[str]:
    for argument in get_args(annotation):
        if get_origin(annotation) is not Literal:
            yield from choices(argument)
        elif isinstance(argument, str):
            yield argument


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
