"""The source and libraries that a step runs, so that a change to either reruns that step alone."""

import ast
import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, packages_distributions, version
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from commtopo.study.runner.user_code import libraries_in, with_imports

PACKAGE = Path(__file__).parents[2]

UNNAMED_LIBRARIES = {
    "xarray": ("netCDF4", "scipy"),
    "cvxpy": ("clarabel", "osqp", "pyscipopt"),
    "matplotlib": ("fonttools", "kiwisolver", "pillow"),
}
"""Libraries that do another's work although no import statement names them."""


def software(function: str) -> dict[str, Any]:
    """Return a hash of the modules that a job imports, even lazily, and its libraries' versions."""
    modules: set[str] = set()
    libraries = {PACKAGE.name}
    pending = [function.rpartition(".")[0], "commtopo.study.runner.job"]
    while pending:
        module = pending.pop()
        if (top := module.partition(".")[0]) != PACKAGE.name:
            libraries.add(top)
        elif module not in modules and _file_of(module):
            modules.add(module)
            pending += _imports(module)
    digest = hashlib.sha256()
    for module in sorted(modules):
        digest.update(module.encode() + _source(module))
    for user in list(libraries):
        libraries.update(UNNAMED_LIBRARIES.get(user, ()))
    return {"source": digest.hexdigest()[:16], "libraries": _versions_of(libraries)}


@cache
def own_software(file: str) -> tuple[list[str], dict[str, str]]:
    """Return a researcher's file and the modules beside it that it imports; then libraries."""
    files = with_imports([file])
    return files, _versions_of(libraries_in(files))


def _versions_of(libraries: set[str]) -> dict[str, str]:
    names = libraries - sys.stdlib_module_names
    return dict(sorted(pair for name in names for pair in _versions(name)))


@cache
def _imports(module: str) -> list[str]:
    path = _file_of(module)
    package = module if path and path.stem == "__init__" else module.rpartition(".")[0]
    # Importing a module runs its package. The root only re-exports, and no step imports it.
    names = [package] if "." in package else []
    for node in _statements(ast.parse(_source(module))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            members = (f"{base}.{alias.name}" for alias in node.names)
            names += [member if _file_of(member) else base for member in members]
    return names


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Yield the statements at any depth, except those that only a type checker reads."""
    unread = isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"
    for child in getattr(node, "orelse", []) if unread else ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield child
            yield from _statements(child)


@cache
def _source(module: str) -> bytes:
    path = _file_of(module)
    return path.read_bytes().replace(b"\r\n", b"\n") if path else b""


@cache
def _file_of(module: str) -> Path | None:
    top, *parts = module.split(".")
    stem = PACKAGE.joinpath(*parts)
    candidates = (stem / "__init__.py", stem.with_suffix(".py")) if top == PACKAGE.name else ()
    return next((path for path in candidates if path.is_file()), None)


@cache
def _versions(library: str) -> list[tuple[str, str]]:
    with suppress(PackageNotFoundError):
        return [(library, version(library))]
    # Slow, and needed only where the import's name is not the distribution's.
    return [(name, version(name)) for name in packages_distributions().get(library, ())]
