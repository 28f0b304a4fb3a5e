"""Laying the options that were given over a design's own, for Python and the command alike."""

from collections.abc import Mapping
from typing import Any

from commtopo.control.kinds import options_not_for
from commtopo.control.objective import OTHERS
from commtopo.control.settings import WHOLE, Mpc
from commtopo.core.agents import Layout
from commtopo.core.notices import Notice, announce


def overridden(saved: Mpc, given: Mapping[str, Any], layout: Layout | None = None) -> Mpc:
    """Return `saved` with the values that were given. One given by name leaves the other names."""
    changes = {name: given[name] for name in vars(saved) if name in given}
    for name, value in changes.items():
        before = getattr(saved, name)
        if isinstance(value, Mapping) and before is not None and OTHERS not in value:
            before = before if isinstance(before, Mapping) else {OTHERS: before}
            outranked = _signals_of(value, layout, outputs_only=name == "set_points")
            changes[name] = {k: v for k, v in before.items() if k not in outranked} | dict(value)
    dropped = options_not_for(controller := changes.get("controller", saved.controller))
    if saved.rate_limits is not None and "rate_limits" in dropped:
        announce([Notice("unused", f"The design's `rate_limits` do not hold under {controller}.")])
    changes = {name: getattr(Mpc, name) for name in dropped} | changes
    return Mpc(**vars(saved) | changes, _stated=WHOLE)


def laid_over(saved: Mpc, mpc: Mpc, layout: Layout) -> Mpc:
    """Return a design's controllers with the options that were stated in making `mpc`."""
    if mpc._keywords == WHOLE:
        return mpc
    names = {*mpc._keywords, *mpc.changed(tuple(vars(mpc)))}
    stated = {name: getattr(mpc, name) for name in names if getattr(mpc, name) is not None}
    if not stated and saved.kind.uses_predictor:
        # Since the first release, an empty `Mpc()` has asked for the default controller.
        saved = Mpc(input_limits=saved.input_limits)
    return overridden(saved, stated, layout)


def _signals_of(names: Mapping[str, Any], layout: Layout | None, *, outputs_only: bool) -> set[str]:
    """Return the signals of the agents named. A value saved for one would beat the agent's."""
    agents = [agent for agent in layout.agents if agent.name in names] if layout else []
    return {s for a in agents for s in (a.outputs if outputs_only else a.inputs + a.outputs)}
