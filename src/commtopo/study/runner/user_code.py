"""The files of code in the working folder that a command or a Python file brings in."""

import ast
import os
import re
import sys
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from types import ModuleType

from commtopo.study.sources import HOME

STYLE = "matplotlibrc"
CODE = (".py", ".ipynb", ".r", ".rmd", ".jl", ".m", ".sh", ".bat", ".awk", ".yaml", ".mplstyle")


def style_files() -> list[str]:
    return [STYLE] if Path(STYLE).is_file() else []


def portable(path: str | Path) -> str:
    """Return the name that a file in the working folder has in a clone too."""
    whole = Path(os.path.normpath(Path(path).absolute()))
    inside = whole.is_relative_to(Path.cwd())
    return (whole.relative_to(Path.cwd()) if inside else Path(path)).as_posix()


def is_own(path: str | Path) -> bool:
    """Whether it is a file in the working folder, and not of commtopo or an environment there."""
    whole = Path(os.path.normpath(Path(path).absolute()))
    installed = Path(sys.prefix), HOME / "src/commtopo"
    # The folder itself may lie below an environment, as /usr/src does.
    others = [place for place in installed if not Path.cwd().is_relative_to(place)]
    return (
        whole.is_relative_to(Path.cwd())
        and not any(map(whole.is_relative_to, others))
        # Unlike Path's, this takes a word that is too long to be a name.
        and os.path.isfile(whole)  # noqa: PTH113
    )


def file_of(module: ModuleType | None) -> list[str]:
    name = getattr(module, "__dict__", {}).get("__file__")
    return [portable(name)] if isinstance(name, str) and is_own(name) else []


def named_in(command: str) -> list[str]:
    """Return the scripts that a command or a `run` block names, and the modules that it imports."""
    words = re.findall(r"""[^\s'"`;|&<>()=,]+""", command)
    words += re.findall(r'"([^"\n]+)"', command) + re.findall(r"'([^'\n]+)'", command)
    scripts = [portable(word) for word in words if word.lower().endswith(CODE) and is_own(word)]
    modules = [f"{name}.__main__" for name in re.findall(r"\s-m\s+([\w.]+)", command)]
    return [*scripts, *_files([*modules, *imports_in(command)], Path())]


def with_imports(paths: Iterable[str]) -> list[str]:
    """Return these files, and those in the folder that the Python files among them import."""
    found, pending = set[str](), [(path, Path(path).parent) for path in paths]
    while pending:
        path, script_folder = pending.pop()
        if path not in found and path.endswith(".py") and Path(path).is_file():
            names = imports_in(Path(path).read_text("utf-8-sig", "replace"))
            imported = _files(names, Path(path).parent, script_folder)
            pending += [(name, script_folder) for name in imported]
        found.add(path)
    return sorted(found)


def libraries_in(paths: Iterable[str]) -> set[str]:
    """Return the top-level names that these files of code import."""
    texts = (Path(path).read_text("utf-8-sig", "replace") for path in paths)
    return {name.partition(".")[0] for text in texts for name in imports_in(text)} - {""}


def imports_in(text: str) -> list[str]:
    """Return the dotted names that are imported. Line by line, since a Snakefile is not Python."""
    names = []
    pattern = r"(?m)(?:^|[;:])[ \t]*((?:from [ \w.]+ )?import[ \t]*(?:\([^)]*\)|[^\n;]+))"
    for statement in re.findall(pattern, text.replace("\\\n", " ")):
        try:
            [node] = ast.parse(statement).body
        except (SyntaxError, ValueError):
            continue
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = "." * node.level + (f"{node.module}." if node.module else "")
            names += [base + alias.name for alias in node.names]
    return names


def _files(names: Iterable[str], beside: Path, script_folder: Path = Path()) -> Iterator[str]:
    for name in names:
        parts = name.lstrip(".").split(".")
        level = len(name) - len(name.lstrip("."))
        roots = [beside.joinpath(*[".."] * (level - 1))] if level else [script_folder, Path()]
        for root, count in product(roots, range(len(parts))):
            stem = root.joinpath(*parts[: count + 1])
            # A script outside the working folder has modules beside it too.
            counts = is_own if root.resolve().is_relative_to(Path.cwd()) else os.path.isfile
            yield from map(portable, filter(counts, (f"{stem}.py", f"{stem}/__init__.py")))
