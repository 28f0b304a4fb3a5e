"""The config of a study of measured files. Its keys are the options of `commtopo.design`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, StrictBool, create_model

from commtopo.api import options
from commtopo.api.knowledge import ModelOptions
from commtopo.control.settings import Mpc
from commtopo.control.training import Settings
from commtopo.core.errors import InputError
from commtopo.core.options import FORMS, Kind, Option, among, declared, keywords_of
from commtopo.readers.options import ReadOptions
from commtopo.study.config.control import Side
from commtopo.study.config.sections import (
    Choices,
    Count,
    CountOrAuto,
    DesignSettings,
    Distinct,
    FileName,
    Finite,
    Name,
    NonNegative,
    Positive,
    PredictorSettings,
    Section,
    Whole,
    either,
    require_bound,
)
from commtopo.topology.rules import Rules

SECTION_OF: dict[type, str] = {
    ReadOptions: "measured",
    Settings: "predictor",
    ModelOptions: "model",
    options.PriceOptions: "design",
    options.SearchOptions: "design",
    options.SelectionOptions: "design",
    options.SummaryOptions: "design",
    options.FrontierOptions: "design",
    Rules: "rules",
    Mpc: "control",
}
PLACES: list[tuple[str, Option]] = [
    # Released configs have `raw` among the options for reading.
    ("measured" if one.name == "raw" else section, one)
    for group, section in SECTION_OF.items()
    for one in declared(group)
]
MODEL_DECIDES = ("past", "select")
"""Left null, a controller with its own model decides these. Under any other they have defaults."""
KEYS = {one.name: f"{section}.{one.name}" for section, one in PLACES}


class MeasuredAgent(Section):
    inputs: tuple[Name, ...] = ()
    outputs: tuple[Name, ...] = ()


def _one_or_by_name(value: Any) -> Any:
    return either(lambda given: isinstance(given, dict), dict[Name, value], value)


def _is_text(value: Any) -> bool:
    return isinstance(value, str | int)


def _is_file_name(value: Any) -> bool:
    try:
        float(value)  # YAML leaves 1e-3 as text.
    except (TypeError, ValueError):
        return isinstance(value, str)
    return False


def _cell(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("must be a number or a text; put words such as Off in quotes")
    return value


def _as_in_python(kind: Kind) -> Any:
    """Check a value as its keyword is checked, and keep it in a form that JSON can hold."""

    def convert(value: Any) -> Any:
        try:
            plain = FORMS[kind][0](value)
        except (ValueError, OverflowError):
            raise ValueError(f"must be {SPELT[kind]}") from None
        return value if kind is Kind.GAINS else plain

    return Annotated[Any, AfterValidator(convert)]


Cell = Annotated[Any, AfterValidator(_cell)]
SPELT: dict[Any, str] = {
    Kind.NAMES: "[NAME, ...]",
    Kind.COLUMN_OF: "{NAME: COLUMN}",
    Kind.COLUMNS_OF: "{NAME: [COLUMN, ...]}",
    Kind.MODES: "{COLUMN: VALUE} or {COLUMN: [VALUE, ...]}",
    Kind.STRETCHES: "[[FROM, TO], ...], with null for an open end",
    Kind.GAINS: "{OUTPUT: {INPUT: [LOW, HIGH]}}, with null for an open side",
}

WRITTEN_AS: dict[Kind, Any] = {
    Kind.FLAG: StrictBool,
    Kind.SWITCH: StrictBool,
    Kind.COUNT: Count,
    Kind.COUNT_OR_AUTO: CountOrAuto,
    Kind.WHOLE: Whole,
    Kind.POSITIVE: Positive,
    Kind.NON_NEGATIVE: NonNegative,
    Kind.TEXT: Name,
    Kind.INTERVAL: either(lambda given: isinstance(given, str), Name, Positive),
    Kind.CELLS: either(lambda given: isinstance(given, list | tuple), tuple[Cell, ...], Cell),
    Kind.COLUMN: either(_is_text, Name, tuple[Name, ...]),
    Kind.COLUMNS: either(_is_text, Name, tuple[Name, ...]),
    Kind.AGENTS: either(_is_file_name, FileName, dict[Name, MeasuredAgent]),
    Kind.COST: either(_is_file_name, FileName, NonNegative),
    Kind.LINKS: tuple[tuple[Name, Name], ...],
    Kind.CAP: _one_or_by_name(Whole),
    Kind.WEIGHTS: _one_or_by_name(NonNegative),
    Kind.VALUES: dict[Name, Finite],
    Kind.RANGES: _one_or_by_name(tuple[Side, Side]),
    **{kind: _as_in_python(kind) for kind in SPELT},
}


def _sections() -> dict[str, Any]:
    keys: dict[str, dict[str, Any]] = {section: {} for section in SECTION_OF.values()}
    keys["measured"]["files"] = Choices[FileName], ...
    keys["design"] |= {"costs": (Distinct[NonNegative], []), "jobs": (Count, 1)}
    keys["check"] = {"files": (Distinct[FileName], [])}
    for section, one in PLACES:
        written = WRITTEN_AS[one.kind] if isinstance(one.kind, Kind) else Literal[one.kind]
        keys[section][one.name] = written | None, None
    models = {name: create_model(name, __base__=Section, **own) for name, own in keys.items()}
    return {name: (model, Field(default_factory=model)) for name, model in models.items()}


MeasuredConfig = create_model("MeasuredConfig", __base__=Section, **_sections())


@dataclass(frozen=True)
class MeasuredStudy:
    """The files, the options by keyword, and the sweep over costs as a simulated study has it."""

    files: list[str]
    options: dict[str, Any]
    predictor: PredictorSettings
    design: DesignSettings
    later_files: list[str]
    """Logs to check the design's model against."""

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> MeasuredStudy:
        """Check each key, and then the options against each other as every design does."""
        filled: dict[str, Any] = {
            name: {} if section is None else section for name, section in config.items()
        }
        sections = MeasuredConfig.model_validate(filled).model_dump()
        given = {
            one.name: one.default if sections[name][one.name] is None else sections[name][one.name]
            for name, one in PLACES
        }
        predictor = PredictorSettings(**{key: given[key] for key in PredictorSettings.model_fields})
        if not among(Mpc, given).kind.uses_predictor:
            given |= {
                one.name: sections[name][one.name]
                for name, one in PLACES
                if one.name in MODEL_DECIDES
            }
        options.SelectionOptions.under(given["controller"], given)
        ModelOptions.under(given["controller"], given)
        sweep = sections["design"] | given
        design = DesignSettings.model_construct(
            **{key: sweep[key] for key in DesignSettings.model_fields}
        )
        require_bound(design, predictor)
        if (
            design.costs
            and design.jobs > 1
            and (given["two_way"] or given["max_outgoing"] is not None)
        ):
            raise InputError(
                "design.jobs must be 1 under `two_way` or `max_outgoing`, which tie the agents."
            )
        study = cls(
            sections["measured"]["files"], given, predictor, design, sections["check"]["files"]
        )
        if study.later_files and study.uses_predictor:
            raise InputError("check.files needs `controller='arx'`, whose model they are to test.")
        return study

    def part(self, *groups: type) -> dict[str, Any]:
        """Return these groups' options alone, so that a change to any other spares a step."""
        return keywords_of(groups, self.options)

    def section(self, name: str) -> dict[str, Any]:
        return {one.name: self.options[one.name] for section, one in PLACES if section == name}

    def named_file(self, name: str) -> list[str]:
        """Return the file that an option such as `cost` names, if it names one."""
        return [self.options[name]] if isinstance(self.options[name], str) else []

    @property
    def uses_predictor(self) -> bool:
        return among(Mpc, self.options).kind.uses_predictor

    @property
    def loop_chooses_links(self) -> bool:
        """If not, the links' values and their frontier owe nothing to the controllers."""
        return (
            options.SelectionOptions.under(self.options["controller"], self.options).uses_the_loop
            or not self.uses_predictor
        )

    @property
    def user_files(self) -> dict[str, list[str]]:
        named = {KEYS[name]: self.named_file(name) for name in ("agents", "cost")}
        return {"measured.files": self.files, "check.files": self.later_files, **named}
