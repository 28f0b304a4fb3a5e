"""What a caller passes for an option, as a plain value that can be saved as JSON.

Each function raises `ValueError` for a value that is not of its form.
"""

import math
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from decimal import Decimal
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

AUTO = "auto"


def require(condition: object) -> None:
    if not condition:
        raise ValueError


def plain(value: Any) -> Any:
    """Return Python's own scalar for one of NumPy's."""
    if isinstance(value, np.timedelta64):
        return value.astype("timedelta64[us]").item()  # In nanoseconds, it would give a number.
    if isinstance(value, np.datetime64) and isinstance(value.item(), int):
        return value.astype("datetime64[us]").item()
    return value.item() if getattr(value, "ndim", None) == 0 else value


def real(value: Any) -> float:
    """Return a number, which may be infinite but is neither NaN nor a truth value."""
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else plain(value)
    require(isinstance(value, Real | Decimal) and not isinstance(value, bool))
    require(not math.isnan(value))
    return value if isinstance(value, int) else float(value)


def finite(value: Any, least: float = -math.inf) -> float:
    number = real(value)
    require(math.isfinite(number) and number >= least)
    return number


def positive(value: Any) -> float:
    require(finite(value) > 0)
    return finite(value)


def whole(value: Any, least: int = 0) -> int:
    if type(value) is not int:
        require(float(value := finite(value)).is_integer())
    require(value >= least)
    return int(value)


def count_or_auto(value: Any) -> int | str:
    return AUTO if isinstance(value, str) and value == AUTO else whole(value, 1)


def flag(value: Any) -> bool:
    require(isinstance(value, bool) or real(value) in (0, 1))
    return bool(value)


def text(value: Any) -> str:
    """A whole number will do, as in the name of the sheet 2024."""
    return value if isinstance(value, str) else str(whole(value))


def interval(value: Any) -> str | float | timedelta:
    if isinstance(value, timedelta):
        require(value > timedelta(0))
    return value if isinstance(value, str | timedelta) else positive(value)


def several(value: Any) -> tuple[Any, ...]:
    require(isinstance(value, Iterable) and not isinstance(value, str | bytes))
    return tuple(map(plain, value))


def cell(value: Any) -> str | float:
    return value if isinstance(value, str | float) else real(value)


def cells(value: Any) -> Any:
    require(not isinstance(value, Mapping))
    is_one = isinstance(value, str) or not isinstance(value, Iterable)
    return cell(value) if is_one else tuple(map(cell, several(value)))


def columns(value: Any) -> Any:
    if isinstance(value, str):
        return value
    return tuple(map(cell, several(value))) if isinstance(value, Iterable) else whole(value)


def agents(value: Any) -> Any:
    if isinstance(value, str | PathLike):
        return value
    if isinstance(value, Mapping):
        roles = [
            role for own in value.values() if isinstance(own, Mapping) for role in own.values()
        ]
    else:
        value = several(value)
        objects = [agent for agent in value if not isinstance(agent, str)]
        require(all(hasattr(a, part) for a in objects for part in ("name", "inputs", "outputs")))
        roles = [role for agent in objects for role in (agent.inputs, agent.outputs)]
    require(all(isinstance(role, Iterable | int | None) for role in roles))
    return value


def cost(value: Any) -> Any:
    """Infinity forbids every link. A table is checked when it is read."""
    if isinstance(value, PathLike | Iterable):
        return value
    require(real(value) >= 0)
    return real(value)


def links(value: Any) -> tuple[tuple[str, str], ...]:
    pairs = map(several, () if isinstance(value, str) and not value else several(value))
    return tuple((str(sender), str(receiver)) for sender, receiver in pairs)


def limits(value: Any) -> tuple[float | None, float | None]:
    low, high = (float(side) if isinstance(side, str) else side for side in several(value))
    return None if low is None else real(low), None if high is None else real(high)


def names(value: Any) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(map(text, several(value)))


def _items(value: Any) -> list[tuple[Any, Any]]:
    require(isinstance(value, Mapping))
    return [(plain(key), plain(own)) for key, own in value.items()]


def column_of(value: Any) -> dict[str, Any]:
    return {text(k): own if isinstance(own, str) else whole(own) for k, own in _items(value)}


def columns_of(value: Any) -> dict[str, Any]:
    return {text(key): columns(own) for key, own in _items(value)}


def modes(value: Any) -> dict[str, tuple[str | float, ...]]:
    """Return each column's values. True and False are 1 and 0, as in a file."""

    def each(own: Any) -> tuple[str | float, ...]:
        given = (own,) if isinstance(own, str) or not isinstance(own, Iterable) else several(own)
        require(given)
        return tuple(one if isinstance(one, str | bool) else finite(one) for one in given)

    return {text(key): each(own) for key, own in _items(value)}


def stretches(value: Any) -> tuple[Any, ...]:
    """Return each as its two ends, or as the text FROM/TO."""

    def ends(pair: Any) -> tuple[Any, Any]:
        start, end = several(pair)
        return _moment(start), _moment(end)

    each = (value,) if isinstance(value, str) else several(value)
    return tuple(one if isinstance(one, str) else ends(one) for one in each)


def _moment(value: Any) -> str | float | None:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    return value if isinstance(value, str | None) else real(value)


def gains(value: Any) -> dict[Any, tuple[float | None, float | None]]:
    """A key is (output, input) or the text OUTPUT:INPUT, or an output with its inputs under it."""
    found: list[tuple[Any, Any]] = []
    for key, own in _items(value):
        found += (
            [((key, k), v) for k, v in _items(own)] if isinstance(own, Mapping) else [(key, own)]
        )
    ranges = {key if isinstance(key, str) else names(key): limits(own) for key, own in found}
    require(len(ranges) == len(found) and all(isinstance(k, str) or len(k) == 2 for k in ranges))
    return ranges
