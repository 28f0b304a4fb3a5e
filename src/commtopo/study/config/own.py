"""The config's `own` section: a researcher's controllers, and their ways of choosing links."""

import ast
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from commtopo.study.config.sections import FileName, Section

OwnName = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]*$")]
"""It names files and the rows of tables."""


class OwnFunction(Section):
    """`function` is FILE.py:NAME. Any other key is passed to it as a keyword."""

    model_config = ConfigDict(extra="allow", frozen=True)
    function: FileName

    @property
    def file(self) -> str:
        return self.function.rpartition(":")[0]

    @property
    def name(self) -> str:
        return self.function.rpartition(":")[2]

    @property
    def options(self) -> dict[str, Any]:
        return self.model_extra or {}


class CheckedFunction(OwnFunction):
    @model_validator(mode="after")
    def _is_there(self) -> Self:
        """The file is only parsed, so none of its code runs before its own jobs."""
        if not (self.file.endswith(".py") and self.name.isidentifier()):
            raise ValueError(f"{self.function!r} is not of the form FILE.py:NAME")
        if not Path(self.file).is_file():
            raise ValueError(f"{self.file} does not exist")
        try:
            module = ast.parse(Path(self.file).read_bytes())
        except SyntaxError as error:
            raise ValueError(f"{self.file}, line {error.lineno}: {error.msg}") from None
        named = [
            node
            for node in ast.walk(module)
            if self.name in (getattr(node, key, None) for key in ("name", "asname", "id"))
        ]
        if not named:
            raise ValueError(f"{self.file} defines no {self.name!r}")
        for node in (n for n in named if isinstance(n, ast.FunctionDef) and n in module.body):
            taken = {one.arg for one in (*node.args.args, *node.args.kwonlyargs)}
            if not node.args.kwarg and (unknown := sorted(self.options.keys() - taken)):
                raise ValueError(f"{self.function} takes no {unknown[0]!r}")
        return self


OwnEntry = Annotated[
    CheckedFunction, BeforeValidator(lambda v: {"function": v} if isinstance(v, str) else v)
]
