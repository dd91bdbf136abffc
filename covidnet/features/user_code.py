"""Digests the source of a user's front-end or model, which may have changed since a run or a cache entry was made."""

import ast
import contextlib
import inspect
import sys
import sysconfig
from pathlib import Path
from types import ModuleType
from typing import Any

from covidnet.config import Config
from covidnet.files import digest
from covidnet.models import MODELS
from covidnet.registry import import_paths

_LIBRARIES = ("covidnet", "torch", "sklearn", "xgboost", *sys.stdlib_module_names)


def code_digests(config: Config) -> dict[str, str]:
    """Gives a digest for each class that the config names by its import path."""
    return {
        path: _source_digest(path) for path in import_paths([config.frontend.model_dump(), config.model.model_dump()])
    }


def frontend_code(config: Config) -> list[str]:
    return [_source_digest(path) for path in import_paths(config.frontend.model_dump())]


def _source_digest(path: str) -> str:
    """Digests the modules that define the class and its bases, and the user's other modules that those import."""
    waiting = [inspect.getmodule(cls) for cls in MODELS.find(path).__mro__]
    sources: dict[str, str] = {}
    while waiting:
        module = waiting.pop()
        if module and module.__name__ not in sources and module.__name__.partition(".")[0] not in _LIBRARIES:
            sources[module.__name__] = _source(module)
            waiting += filter(_is_user_module, map(_defining_module, list(vars(module).values())))
            waiting += filter(_is_user_module, map(sys.modules.get, _imported_from(sources[module.__name__])))
    return digest(sorted(sources.values()))


def _defining_module(value: Any) -> ModuleType | None:
    is_code = inspect.ismodule(value) or inspect.isclass(value) or inspect.isfunction(value)
    return inspect.getmodule(value) if is_code else None


def _imported_from(source: str) -> list[str]:
    """Lists the modules named by `from ... import`, since an imported constant does not know its module."""
    return [node.module for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ImportFrom) and node.module]


def _is_user_module(module: ModuleType | None) -> bool:
    file = Path(getattr(module, "__file__", None) or "")
    is_installed = {"site-packages", "dist-packages"} & set(file.parts)
    return file.suffix == ".py" and not is_installed and not file.is_relative_to(sysconfig.get_path("stdlib"))


def _source(module: ModuleType) -> str:
    """Reads a module's source without its comments and layout. A notebook's cells have no source to read."""
    with contextlib.suppress(OSError, TypeError, SyntaxError):
        return ast.unparse(ast.parse(inspect.getsource(module)))
    return ""
