"""The master problem over given candidate sets, as a linear programme for HiGHS."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from commtopo.core.deadline import Deadline
from commtopo.core.errors import SolverError
from commtopo.core.types import Floats, Indices, Mask
from commtopo.regression.problem import Senders
from commtopo.topology.rules import Network

GRACE_SECONDS = 0.5
"""What HiGHS gets past the user's time limit or Ctrl-C, to make a design of the candidates."""

MOST_NODES = 2**31 - 1
LOOSENING = 1e-4
_OUT_OF_TIME = 1


class MasterModel:
    """Variables: x for each candidate, then y for each link that some candidate uses.

        min   sum of error * x  +  sum of cost * y
        s.t.  each receiver's x sum to 1
              the x of a receiver that use a sender sum to at most that link's y
              each agent's outgoing y sum to at most its cap, and all y to at most the budget

    Both directions of a two-way link share one y. `known` is the objective of a feasible design.
    """

    def __init__(
        self,
        network: Network,
        candidates: Mapping[tuple[int, Senders], float],
        budget: int | None,
        known: float,
    ) -> None:
        self._network, self._candidates, agents = network, list(candidates), len(network.costs)
        uses = [(x, i * agents + j) for x, (i, senders) in enumerate(candidates) for j in senders]
        user, used = np.array(uses, dtype=np.intp).reshape(-1, 2).T
        directed, use_row = np.unique(used, return_inverse=True)
        self._receivers, self._senders = np.divmod(directed, agents)
        reverse = self._senders * agents + self._receivers
        links, link_of = np.unique(
            np.minimum(directed, reverse) if network.two_way else directed, return_inverse=True
        )
        ends = np.divmod(links, agents)
        x_count, y_count = len(candidates), len(links)

        def ones(rows: Indices, columns: Indices, shape: tuple[int, int]) -> sparse.coo_array:
            return sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=shape)

        sent_by = ones(ends[1], np.arange(y_count), (agents, y_count))
        if network.two_way:
            sent_by += ones(ends[0], np.arange(y_count), (agents, y_count))
        self._inequalities = sparse.block_array(
            [
                [
                    ones(use_row, user, (len(directed), x_count)),
                    -ones(np.arange(len(directed)), link_of, (len(directed), y_count)),
                ],
                [None, sent_by],
                [None, sparse.coo_array(np.ones((1, y_count)))],
            ]
        )
        self._caps = np.r_[network.outgoing, network.most_links if budget is None else budget]
        self._limits = np.r_[np.zeros(len(directed)), self._caps]
        # A tilt moves a little of a two-way link's capacity from one direction to the other.
        sides = np.sign(self._receivers - self._senders) * network.two_way
        shape = len(self._limits), y_count
        self._tilts = sparse.coo_array((sides, (np.arange(len(directed)), link_of)), shape=shape)
        owners = np.array([receiver for receiver, _ in candidates])
        self._one_each = ones(owners, np.arange(x_count), (agents, x_count + y_count))
        self._entries = self._inequalities.nnz + self._one_each.nnz

        # HiGHS's tolerances are absolute, and a term far above a known design is never chosen.
        self._unit = known / 1e4 or 1.0
        costs = np.r_[list(candidates.values()), network.costs[ends] * (1 + network.two_way)]
        self._costs = np.minimum(costs / self._unit, 1e8)

    def prices(self, deadline: Deadline) -> tuple[Floats, float]:
        """Return link prices and an offset: no design beats it plus the receivers' best at them."""
        network = self._network
        # Many duals are equally good. Loosening the limits slightly selects those that change the
        # links' own costs least, which keeps most receivers' searches valid from round to round.
        agents, tilts = len(network.costs), self._tilts.shape[1]
        result = linprog(
            np.r_[self._costs, np.zeros(tilts)],
            A_ub=sparse.hstack([self._inequalities, self._tilts]),
            b_ub=np.r_[np.zeros(len(self._receivers)), self._caps + LOOSENING],
            A_eq=sparse.hstack([self._one_each, sparse.coo_array((agents, tilts))]),
            b_eq=np.ones(agents),
            bounds=[(0, None)] * len(self._costs) + [(-LOOSENING, LOOSENING)] * tilts,
        )
        deadline.charge(2500 + self._entries * (3 + result.nit / 500))
        if not result.success:
            raise SolverError(f"HiGHS could not price the links: {result.message}")
        duals = np.maximum(-result.ineqlin.marginals, 0) * self._unit
        for_use, for_caps = np.split(duals, [len(self._receivers)])
        for_sending, for_budget = for_caps[:-1], for_caps[-1]
        prices = network.costs + for_sending + for_budget
        if network.two_way:
            # The two directions share the link's price, in the proportion that the duals suggest.
            share = network.costs + (for_sending + for_sending[:, None] + for_budget) / 2
            bids = np.zeros(share.shape)
            bids[self._receivers, self._senders] = for_use
            prices = share + np.clip((bids - bids.T) / 2, -share, share)
        return prices, -float(for_caps @ self._caps)

    def best_links(self, deadline: Deadline) -> tuple[Mask | None, float]:
        """Return the best combination of candidates found by the deadline, and a bound on any.

        The root node is solved even with no work left, or the candidates would yield no design.
        """
        root_work, node_work = 3000 + 20 * self._entries, 2 * self._entries
        most_nodes = 1 + int(min(deadline.work_left / node_work, MOST_NODES - 1))
        result = milp(
            self._costs,
            constraints=[
                LinearConstraint(self._inequalities, ub=self._limits),
                LinearConstraint(self._one_each, 1, 1),
            ],
            integrality=np.ones(len(self._costs)),
            bounds=Bounds(0, 1),
            options={
                "mip_rel_gap": 1e-10,
                "node_limit": most_nodes,
                "time_limit": max(deadline.remaining, GRACE_SECONDS),
            },
        )
        deadline.charge(root_work + node_work * (result.mip_node_count or 0))
        # SciPy has no status of its own for the node limit.
        if "Solution limit" in result.message:
            deadline.forfeit()
        elif not result.success and result.status != _OUT_OF_TIME:
            raise SolverError(f"HiGHS could not combine the agents' links: {result.message}")
        if result.x is None:
            return None, -np.inf
        links = np.zeros(self._network.costs.shape, dtype=bool)
        for chosen in np.flatnonzero(result.x[: len(self._candidates)] > 0.5):
            receiver, senders = self._candidates[chosen]
            links[receiver, list(senders)] = True
        return (
            links | links.T if self._network.two_way else links,
            result.mip_dual_bound * self._unit,
        )
