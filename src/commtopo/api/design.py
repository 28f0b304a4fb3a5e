"""From measurements to a design."""

from __future__ import annotations

from typing import Any

from commtopo.api.case import read_case
from commtopo.api.designing import design_case
from commtopo.api.options import DESIGN, SearchOptions, SelectionOptions, with_keywords
from commtopo.api.result import Design
from commtopo.control.settings import Mpc
from commtopo.core.deadline import TimeLimit
from commtopo.core.options import among, instance
from commtopo.core.progress import Progress
from commtopo.readers.formats.detect import Data
from commtopo.topology.rules import Rules


@with_keywords(*DESIGN)
def design(
    data: Data,
    *,
    rules: Rules | None = None,
    mpc: Mpc | None = None,
    progress: bool = True,
    **options: Any,
) -> Design:
    r"""Find the links that best trade their cost against prediction error, or control cost.

    Each agent predicts its next `horizon` outputs from the last `past` samples and the planned
    inputs of itself and of the agents that send to it. The links and the predictor minimise

    .. math:: \sum_{i \ne j} c_{ij} \delta_{ij} + \| Y^F - K [U^P; Y^P; U^F] \|_F^2

    where :math:`\delta_{ij}` is 1 if agent j sends to agent i, and the block of K that reads j for
    i is otherwise zero. The columns of U and Y are the record's windows, in their past and future
    parts. The second term is the prediction cost.

    Under ``Mpc(controller="arx")`` the data may be a log of ordinary operation. The links are then
    chosen by expected control cost: by default, the fewest that give nearly all of the gain.

    Parameters
    ----------
    data : path, DataFrame, xarray.Dataset, dict of arrays, or array
        The measurements, with a row for each sample. A DataFrame's index may be the time. A list
        of these is several experiments.
    agents : list, dict or path, optional
        Which inputs each controller sets, and which outputs it measures: a list of `Agent` or of
        texts "NAME:INPUTS:OUTPUTS", a dict ``{name: {"inputs": [...], "outputs": [...]}}``, or a
        YAML file. By default, the columns named ``u_<agent>`` and ``y_<agent>`` say.
    cost : float, path, DataFrame or array, optional
        The cost c of a link, in the units of the prediction cost, or a table with a row for each
        receiver and a column for each sender. With neither `cost` nor `links`, held-out data
        choose it.
    links : int, optional
        The most links, in place of a cost.
    past : int or "auto", default 3
        How many samples a prediction looks back. It must cover the dead time of a coupling.
        "auto" chooses it on held-out data, and arx chooses its own unless it is given.
    horizon : int, default 5
        How many samples it looks ahead.
    rules : Rules, optional
        Links that are forbidden or required, caps for each agent, and two-way links.
    mpc : Mpc, optional
        The controller, with its weights, set points and limits.
    progress : bool, default True
        Show any step that takes over two seconds on standard error.

    Returns
    -------
    Design
        The links, with their predictor and controllers. At the `time_limit`, or at Ctrl-C, it is
        the best so far, with a lower bound.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    InputError
        If the data or an option cannot be used, or the rules contradict each other.
    CommtopoError
        If a solver fails, or `stable` is asked for and no stable design is found.

    Warns
    -----
    DataWarning
        If the data may not support the answer, or reading them took an assumption.

    References
    ----------
    M. Nestor and F. Teng, "Value of Communication: Data-Driven Topology Optimization for
    Distributed Linear Cyber-Physical Systems", arXiv 2409.08116.

    Examples
    --------
    >>> design = commtopo.design(commtopo.example(), shared="outdoor", links=2)
    >>> design.links, design.status
    ([('office', 'lab'), ('lab', 'office')], 'optimal')
    """
    mpc, rules = instance("mpc", Mpc, mpc), instance("rules", Rules, rules)
    limit = TimeLimit(among(SearchOptions, options).time_limit)
    SelectionOptions.under(mpc.controller, options)  # Name a fault before the files are read.
    case, notices = read_case(data, options, Progress(shown=progress), mpc.controller)
    return design_case(case, notices, options, rules, mpc, limit)
