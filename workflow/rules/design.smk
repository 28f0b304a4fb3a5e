"""Topologies and predictors at each link cost, and how good they are."""

from commtopo.topology.rules import Rules

RULES = lambda s: {} if SIMULATED else {"rules": s.part(Rules)}
SEARCH = lambda s: {} if SIMULATED else {**RULES(s), "time_limit": s.options["time_limit"]}


rule solve:
    """Find each trial's optimal design at one link cost."""
    input:
        records="{at}data/records.nc",
    output:
        designs="{at}results/designs/cost_{cost}.nc",
    wildcard_constraints:
        at=where(lambda s: s.design.jobs == 1),
    params:
        step=step(
            "study.steps.designs.solve",
            lambda s, w: dict(
                predictor=s.predictor,
                cost=link_cost(s, w),
                solver=s.design.solver,
                **SEARCH(s),
            ),
        ),
        command=command,
    log:
        "logs/{at}solve_{cost}.log",
    shell:
        RUN_STEP


rule solve_part:
    """Choose the senders of some of the agents, at one link cost."""
    input:
        records="{at}data/records.nc",
    output:
        piece="{at}results/parts/cost_{cost}/{part}.nc",
    wildcard_constraints:
        at=where(lambda s: s.design.jobs > 1),
        part=r"\d+",
    params:
        step=step(
            "study.steps.designs.solve_part",
            lambda s, w: dict(
                predictor=s.predictor,
                cost=link_cost(s, w),
                solver=s.design.solver,
                part=int(w.part),
                parts=s.design.jobs,
                **SEARCH(s),
            ),
        ),
        command=command,
    log:
        "logs/{at}solve_{cost}_{part}.log",
    shell:
        RUN_STEP


rule gather_parts:
    """Join the agents' choices into each trial's design."""
    input:
        records="{at}data/records.nc",
        pieces=given(
            lambda s, w: [
                f"{w.at}results/parts/cost_{w.cost}/{k + 1}.nc" for k in range(s.design.jobs)
            ]
        ),
    output:
        designs="{at}results/designs/cost_{cost}.nc",
    wildcard_constraints:
        at=where(lambda s: s.design.jobs > 1),
    params:
        step=step(
            "study.steps.designs.gather",
            lambda s, w: dict(predictor=s.predictor, cost=link_cost(s, w), **RULES(s)),
        ),
        command=command,
    log:
        "logs/{at}gather_parts_{cost}.log",
    shell:
        RUN_STEP


rule bound_errors:
    """Set Theorem 1 and Lemma 1 beside the realised errors."""
    input:
        records="{at}data/records.nc",
        designs="{at}results/designs/cost_{cost}.nc",
    output:
        bounds="{at}results/bounds/cost_{cost}.nc",
    params:
        step=step("study.steps.bounds.evaluate", lambda s, w: dict(predictor=s.predictor)),
        command=command,
    log:
        "logs/{at}bound_errors_{cost}.log",
    shell:
        RUN_STEP


rule trace_frontier:
    """Find the best topology at every number of links."""
    input:
        records="{at}data/records.nc",
    output:
        frontier="{at}results/frontier.nc",
    params:
        step=step(
            "study.steps.designs.frontier",
            lambda s, w: dict(predictor=s.predictor, max_links=s.design.max_links, **SEARCH(s)),
        ),
        command=command,
    log:
        "logs/{at}trace_frontier.log",
    shell:
        RUN_STEP
