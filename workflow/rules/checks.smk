"""Checks of the method that need a simulated plant."""

from commtopo.control.kinds import DEFAULT_KIND


rule test_predictors:
    """Measure the prediction error on fresh data."""
    input:
        designs="{at}results/designs/cost_{cost}.nc",
        fresh="{at}data/fresh.nc",
    output:
        errors="{at}results/errors/cost_{cost}.nc",
    params:
        step=step("study.steps.prediction.evaluate"),
        command=command,
    log:
        "logs/{at}test_predictors_{cost}.log",
    shell:
        RUN_STEP


rule sweep_tuning:
    """Vary the record's length and its number of repeats."""
    input:
        plant="{at}data/plant.nc",
    output:
        tuning="{at}results/tuning.nc",
    wildcard_constraints:
        at=where(lambda s: s.tuning),
    params:
        step=step(
            "study.steps.tuning.sweep",
            lambda s, w: dict(
                **s.recording,
                predictor=s.predictor,
                tuning=s.tuning,
                validation_samples=s.validation.samples,
            ),
        ),
        command=command,
    log:
        "logs/{at}sweep_tuning.log",
    shell:
        RUN_STEP


rule compare_solvers:
    """Fail unless the three solvers agree on a reduced case."""
    input:
        records="{at}data/records.nc",
    output:
        solvers="{at}results/solvers.nc",
    wildcard_constraints:
        at=where(lambda s: s.solver_check),
    params:
        step=step(
            "study.steps.solver_check.compare",
            lambda s, w: dict(solver_check=s.solver_check),
        ),
        command=command,
    log:
        "logs/{at}compare_solvers.log",
    shell:
        RUN_STEP


rule compare_causal:
    """Design without the causality constraint and with it."""
    input:
        plant="{at}data/plant.nc",
        records="{at}data/records.nc",
        fresh="{at}data/fresh.nc",
    output:
        causality="{at}results/causality.nc",
    wildcard_constraints:
        at=where(lambda s: s.causality),
    params:
        step=step(
            "study.steps.causality.compare_causal",
            lambda s, w: dict(
                predictor=s.predictor,
                costs=s.design.costs,
                loop=s.loop(DEFAULT_KIND) if s.control else None,
                causality=s.causality,
            ),
        ),
        command=command,
    log:
        "logs/{at}compare_causal.log",
    shell:
        RUN_STEP
