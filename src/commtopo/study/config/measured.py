"""The sections of a config that names the user's own measurements."""

from typing import Any, Literal

from pydantic import Field, StrictBool

from commtopo.study.config.sections import Choices, Count, FileName, Name, Section


class MeasuredAgent(Section):
    inputs: tuple[Name, ...] = ()
    outputs: tuple[Name, ...] = ()


class Measured(Section):
    """The files, and the command's options for reading them."""

    files: Choices[FileName]
    agents: dict[Name, MeasuredAgent] = Field(default_factory=dict)
    shared: tuple[Name, ...] = ()
    average: StrictBool = False
    raw: StrictBool = False
    time: Name | tuple[Name, ...] | None = None
    every: Count = 1
    sheet: Name | None = None
    encoding: Name | None = None
    decimal: Literal["point", "comma"] | None = None
    dates: Literal["day-first", "month-first", "year-first"] | None = None

    def read_options(self) -> dict[str, Any]:
        """Return the keywords for `load_record`."""
        return self.model_dump(exclude={"files", "raw"})
