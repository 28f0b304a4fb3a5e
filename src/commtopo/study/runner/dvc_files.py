"""Reading and editing dvc.yaml and dvc.lock."""

import hashlib
import io
from functools import cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from commtopo.core.errors import InputError


def read_yaml(path: Path) -> Any:
    """Return the file's content with its comments, for `as_yaml`, or None if there is no file."""
    try:
        return _editor().load(text_of(path))
    except YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None


def as_yaml(content: Any) -> str:
    _editor().dump(content, text := io.StringIO())
    return text.getvalue()


def text_of(path: Path) -> str:
    return path.read_text(encoding="utf-8") if path.is_file() else ""


def stages_of(content: Any) -> list[Any]:
    return list((content or {}).get("stages", {}).values())


def path_of(entry: Any) -> str:
    """Return the path of an output or a dependency, which dvc.yaml may give with options."""
    return Path(entry if isinstance(entry, str) else next(iter(entry))).as_posix()


def entries_of(content: Any, kind: str) -> list[Any]:
    """Return the `outs` or the `deps` of every stage."""
    return [entry for stage in stages_of(content) for entry in stage.get(kind, ())]


def paths_of(pipeline: Any, kind: str) -> list[str]:
    return list(map(path_of, entries_of(pipeline, kind)))


def is_as_locked(output: str) -> bool:
    """Whether dvc.lock names this version of a file, as of a table that came with a clone."""
    if output not in (locked := _locked()) or Path(output).is_dir():
        return False
    with Path(output).open("rb") as file:
        digest = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False))
    return digest.hexdigest() == locked[output]


@cache
def _locked() -> dict[str, str]:
    try:
        lock = read_yaml(Path("dvc.lock"))
    except InputError:
        return {}
    return {entry["path"]: entry.get("md5") for entry in entries_of(lock, "outs")}


def _editor() -> YAML:
    editor = YAML()
    editor.preserve_quotes, editor.width = True, 1000
    editor.indent(mapping=2, sequence=4, offset=2)
    return editor
