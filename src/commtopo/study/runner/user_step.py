"""The step in the receipts of a user's own rule: its code, and the values that the code reads."""

import dis
import hashlib
import inspect
import json
import linecache
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from itertools import dropwhile
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from pydantic import BaseModel

from commtopo.study.runner.user_code import (
    file_of,
    named_in,
    portable,
    style_files,
    with_imports,
)

PICTURES = (".png", ".pdf", ".svg", ".eps", ".pgf", ".jpg", ".jpeg", ".tif", ".tiff")
JOB_FIELDS = {"input", "output", "params", "wildcards", "threads", "resources", "log", "rule"}
Linemaps = Mapping[str, Mapping[int, int]]
"""For each of the user's Snakefiles, the line behind each line of its compiled form."""


def user_step(job: Any, linemaps: Linemaps) -> dict[str, Any]:
    """Describe a job of Snakemake's, in words that do not depend on where the folder is."""
    rule, function = job.rule, job.rule.run_func
    texts, files, names = list[str](), list[str](), set[str]()
    if script := rule.script or rule.notebook:
        path = Path(function.__code__.co_filename).parent / job.format_wildcards(str(script))
        files.append(portable(path))
        if path.is_file() and re.search(rb"snakemake[._@]config", path.read_bytes()):
            names.add("config")
    elif rule.shellcmd:
        texts.append(rule.shellcmd)
        files += named_in(job.shellcmd)
        names |= _fields(rule.shellcmd)
    elif function:
        texts.append(_source(function, linemaps))
        files += named_in(texts[0])
        names |= _globals(function, texts[0])

    values, scope = dict[str, Any](), getattr(function, "__globals__", {})
    while unseen := sorted((names & scope.keys()) - values.keys()):
        for name in unseen:
            values[name] = value = scope[name]
            if isinstance(value, FunctionType) and value.__code__.co_filename in linemaps:
                texts.append(_source(value, linemaps))
                files += named_in(texts[-1])
                names |= _globals(value, texts[-1])
            else:
                files += file_of(inspect.getmodule(value))

    files += [portable(path) for path in job.input if path.endswith(".py")]
    if any(path.lower().endswith(PICTURES) for path in job.output):
        files += style_files()
    parameters = {"params": [list(rule.params.keys()), job.non_derived_params], **values}
    # An input counts as such, and a file that the job writes is not its code.
    others = set(map(portable, (*job.input, *job.output, *job.log)))
    return {
        "rule": rule.name,
        "parameters": {name: _digest(_as_text(value)) for name, value in parameters.items()},
        "source": _digest("\n".join(texts)),
        "files": {path: _digest(_text(path)) for path in with_imports(files) if path not in others},
    }


def _source(function: FunctionType, linemaps: Linemaps) -> str:
    """Return a function's text, or a rule's `run` block. Snakemake's own copy skips some lines."""
    code = function.__code__
    first = linemaps.get(code.co_filename, {}).get(code.co_firstlineno, 1)
    lines = linecache.getlines(code.co_filename)[first - 1 :]
    if code.co_name.startswith("__rule_"):
        action = re.compile(r"^(\s+)(run|wrapper|cwl|template_engine)\s*:")
        lines = list(dropwhile(lambda line: not action.match(line), lines))
        lines[:1] = [action.sub(r"\1def \2():", line) for line in lines[:1]]
    return "".join(inspect.getblock(lines)).strip()


def _globals_read(code: CodeType) -> Iterator[str]:
    yield from (op.argval for op in dis.get_instructions(code) if op.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals_read(inner)


def _globals(function: FunctionType, text: str) -> set[str]:
    code = function.__code__
    return {*_globals_read(code), *(_fields(text) - {*code.co_varnames, *code.co_cellvars})}


def _fields(text: str) -> set[str]:
    """Return the names in braces, which Snakemake's `shell` looks up among the globals."""
    return set(re.findall(r"\{(\w+)", text.replace("{{", ""))) - JOB_FIELDS


def _as_text(value: Any) -> str:
    text = repr(_plain(value))
    for place in (sys.executable, str(Path.cwd()), Path.cwd().as_posix()):
        text = text.replace(repr(place)[1:-1], "")
    return text


def _plain(value: Any) -> Any:
    """Return data whose repr is the same in every process. Any other object counts as its type."""
    if isinstance(value, BaseModel) or (is_dataclass(value) and not isinstance(value, type)):
        return _plain(vars(value))
    if isinstance(value, Mapping):
        return [(_plain(key), _plain(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, set | frozenset):
        return sorted(map(_plain, value), key=repr)
    if isinstance(value, Path):
        return value.as_posix()
    for method in ("tolist", "to_dict"):  # NumPy and pandas, whose reprs leave values out.
        if hasattr(type(value), method):
            return _plain(getattr(value, method)())
    is_plain = isinstance(value, str | bytes | int | float | complex | range | None)
    return value if is_plain else type(value).__name__


def _text(path: str) -> str:
    return Path(path).read_text("latin-1") if Path(path).is_file() else ""


def _digest(text: str) -> str:
    return hashlib.sha256(json.dumps(text).encode()).hexdigest()[:16]
