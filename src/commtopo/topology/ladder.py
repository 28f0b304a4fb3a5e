"""What is known of one receiver's least error with each number of senders."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from commtopo.core.types import Floats, Indices
from commtopo.regression.problem import Senders
from commtopo.topology.solvers.estimates import SAFETY, FastEstimates, error_floor, estimates_for
from commtopo.topology.solvers.interface import Request, Solver

Option = tuple[float, Senders]
"""An error, and the senders that achieve it."""


class Ladder:
    """Rung e is the search with at most e senders beyond those required.

    One search at a price p for each link bounds every rung at once: no set of k senders has an
    error below that search's bound less p k. That is far cheaper than proving each high rung.
    """

    def __init__(self, request: Request, backend: type[Solver]) -> None:
        self.request, self._backend = request, backend
        self._rungs: dict[int, Solver] = {}
        self._priced: Solver | None = None
        self._price = 0.0
        self._floor = error_floor(request.problem, request.receiver)
        self._required = len(request.required)

    def priced_at(self, price: float) -> Solver:
        self._price = price
        self._priced = self._backend(replace(self.request, costs=self.request.costs + price))
        return self._priced

    @property
    def priced_extra(self) -> int:
        """The rung that the priced search has chosen so far, or 0 without one."""
        return len(self._priced.choice.senders) - self._required if self._priced else 0

    def next_search(self, extra: int) -> Solver:
        """Return the search that is best placed to raise the bound of this rung."""
        if self._priced and not self._priced.choice.proven and extra >= self.priced_extra:
            return self._priced
        if extra not in self._rungs:
            below = self._rungs.get(extra - 1)
            hint = below.choice.senders if below else ()
            limit = self._required + extra
            self._rungs[extra] = self._backend(replace(self.request, limit=limit, hint=hint))
        return self._rungs[extra]

    def lower_bounds(self) -> Floats:
        """Return a bound for the first rungs. The last one holds for all the rungs above."""
        highest = max(self._rungs, default=-1) + 1
        intercept = self._priced.choice.lower_bound if self._priced else -np.inf
        if self._priced:
            highest = max(highest, int((intercept - self._floor) / self._price) + 1)
        counts = np.arange(self._required, min(self._required + highest, self.request.limit) + 1)
        bounds = np.maximum(intercept - self._price * counts, self._floor)
        for extra, rung in self._rungs.items():
            bounds[extra] = max(bounds[extra], rung.choice.lower_bound)
        return np.maximum.accumulate(bounds[::-1])[::-1]

    def proven(self, extra: int) -> Option | None:
        """Return the best senders on this rung, if they are proven."""
        priced = self._priced if extra == self.priced_extra else None
        for search in (self._rungs.get(extra), priced):
            if search and search.choice.proven:
                return self._option(search.choice.senders)
        return None

    def first_options(self, ranked: Indices) -> list[Option]:
        """Return the options that take the first 0, 1, ... of these senders."""
        request, problem = self.request, self.request.problem
        sets = [(*request.required, *ranked[:count].tolist()) for count in range(len(ranked) + 1)]
        estimates = estimates_for(problem, request.receiver)
        if problem.bound is not None or not isinstance(estimates, FastEstimates):
            return [self._option(senders) for senders in sets]
        errors = estimates.with_first(request.required, ranked)
        return [self._option(sets[0]), *zip((errors / SAFETY).tolist(), sets[1:], strict=True)]

    def best_options(self, ranked: Indices) -> list[Option]:
        """Return the best option known for each rung, searched or not."""
        options = self.first_options(ranked)
        for search in filter(None, [*self._rungs.values(), self._priced]):
            extra = len(search.choice.senders) - self._required
            options += [options[-1]] * (extra + 1 - len(options))
            options[extra] = min(options[extra], self._option(search.choice.senders))
        return options

    def _option(self, senders: Senders) -> Option:
        return self.request.problem.error(self.request.receiver, senders), senders
