"""The sweep over link costs: topologies and predictors, and how good they are."""

from commtopo.topology.rules import Rules

RULES = {} if SIMULATED else {"rules": study.part(Rules)}
SEARCH = {} if SIMULATED else {**RULES, "time_limit": study.options["time_limit"]}


if len(PARTS) == 1:

    rule solve:
        """Find each trial's optimal design at one link cost."""
        input:
            records="data/records.nc",
        output:
            designs="results/designs/cost_{cost}.nc",
        params:
            step=step(
                "study.steps.designs.solve",
                predictor=study.predictor,
                cost=link_cost,
                solver=study.design.solver,
                **SEARCH,
            ),
            command=command,
        log:
            "logs/solve_{cost}.log",
        shell:
            RUN_STEP

else:

    rule solve_part:
        """Choose the senders of some of the agents, at one link cost."""
        input:
            records="data/records.nc",
        output:
            piece="results/parts/cost_{cost}/{part}.nc",
        params:
            step=step(
                "study.steps.designs.solve_part",
                predictor=study.predictor,
                cost=link_cost,
                solver=study.design.solver,
                part=lambda wildcards: int(wildcards.part),
                parts=len(PARTS),
                **SEARCH,
            ),
            command=command,
        log:
            "logs/solve_{cost}_{part}.log",
        shell:
            RUN_STEP

    rule gather_parts:
        """Join the agents' choices into each trial's design."""
        input:
            records="data/records.nc",
            pieces=expand("results/parts/cost_{{cost}}/{part}.nc", part=PARTS),
        output:
            designs="results/designs/cost_{cost}.nc",
        params:
            step=step("study.steps.designs.gather", predictor=study.predictor, cost=link_cost, **RULES),
            command=command,
        log:
            "logs/gather_parts_{cost}.log",
        shell:
            RUN_STEP


rule bound_errors:
    """Set Theorem 1 and Lemma 1 beside the realised errors."""
    input:
        records="data/records.nc",
        designs="results/designs/cost_{cost}.nc",
    output:
        bounds="results/bounds/cost_{cost}.nc",
    params:
        step=step("study.steps.bounds.evaluate", predictor=study.predictor),
        command=command,
    log:
        "logs/bound_errors_{cost}.log",
    shell:
        RUN_STEP


rule trace_frontier:
    """Find the best topology at every number of links."""
    input:
        records="data/records.nc",
    output:
        frontier="results/frontier.nc",
    params:
        step=step(
            "study.steps.designs.frontier",
            predictor=study.predictor,
            max_links=study.design.max_links,
            **SEARCH,
        ),
        command=command,
    log:
        "logs/trace_frontier.log",
    shell:
        RUN_STEP
