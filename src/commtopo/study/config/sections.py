"""The sections of the study's config. Each step is given only the sections that it uses."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    StrictBool,
    Tag,
)

from commtopo.core.errors import InputError
from commtopo.core.operation import DRIFT, NOISE

Value = TypeVar("Value", bound=Hashable)


def _not_a_flag(value: Any) -> Any:
    # YAML reads `yes` and `off` as booleans, which pydantic would take for 1 and 0.
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _as_text(value: Any) -> Any:
    if isinstance(value, bool | float):
        raise ValueError("YAML does not read this name as text; put it in quotes")
    return str(value) if isinstance(value, int) else value


def _without_braces(path: str) -> str:
    if set(path) & set("{}"):
        raise ValueError("Snakemake cannot read a path with { or } in it; rename the file")
    return path


def _distinct(values: list[Value]) -> list[Value]:
    if len(set(values)) < len(values):
        raise ValueError("must not repeat a value")
    return values


def either(test: Callable[[Any], bool], if_so: Any, otherwise: Any) -> Any:
    """Return a union that tries one member only, so that a fault is told once."""
    members = Annotated[if_so, Tag("[True]")] | Annotated[otherwise, Tag("[False]")]
    return Annotated[members, Discriminator(lambda value: f"[{test(value)}]")]


Count = Annotated[int, Field(ge=1), BeforeValidator(_not_a_flag)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_not_a_flag)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_not_a_flag)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_not_a_flag)]
Finite = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_a_flag)]
Distinct = Annotated[list[Value], AfterValidator(_distinct)]
Choices = Annotated[list[Value], Field(min_length=1), AfterValidator(_distinct)]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_as_text)]
FileName = Annotated[Name, AfterValidator(_without_braces)]
TimeUnit = Literal["s", "min", "h", "d"]
CountOrAuto = either(lambda given: given == "auto", Literal["auto"], Count)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    def part(self, section: type[BaseModel]) -> dict[str, Any]:
        """Return the keys that a smaller section has, so that a change to others spares a step."""
        return self.model_dump(include=set(section.model_fields))


class PlantSection(Section):
    @abstractmethod
    def units(self) -> tuple[str, str, str]:
        """Return those of the time, the inputs and the outputs, with "" for any not known."""


class Excitation(Section):
    input_variance: Positive
    snr: Annotated[float, Field(gt=0), BeforeValidator(_not_a_flag)]

    @property
    def noise_variance(self) -> float:
        return self.input_variance / self.snr


class OperationSettings(Section):
    """Ordinary operation under the plant's PI loops."""

    hold: Annotated[Positive, Field(ge=1)] | None = None
    drift: NonNegative = DRIFT
    noise: NonNegative = NOISE
    flaw: Literal["none", "interpolated", "shutdown", "frozen", "campaigns", "lost_scans"] = "none"


class Recording(Section):
    trials: Count
    samples: Count
    repeats: Count = 1


class PredictorSettings(Section):
    past: CountOrAuto = 3  # type: ignore[valid-type]
    horizon: Count = 5
    bound: Positive | None = None
    causal: StrictBool = False


class DesignSettings(Section):
    costs: Distinct[NonNegative] = Field(default_factory=list)
    solver: Literal["search", "scip", "gurobi"] = "search"
    jobs: Count = 1
    max_links: Whole | None = None


class Validation(Section):
    samples: Count = 200


class Tuning(Section):
    trials: Count
    samples: Choices[Count]
    repeats: Choices[Count]


class SolverCheck(Section):
    past: Count
    horizon: Count
    bound: Positive
    cost: NonNegative


def require_bound(design: DesignSettings, predictor: PredictorSettings) -> None:
    if design.solver != "search" and predictor.bound is None:
        raise InputError(f"design.solver {design.solver} needs predictor.bound")
