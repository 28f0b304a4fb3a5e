"""Checks of the method that need a simulated plant."""


rule test_predictors:
    """Measure the prediction error on fresh data."""
    input:
        designs="results/designs/cost_{cost}.nc",
        fresh="data/fresh.nc",
    output:
        errors="results/errors/cost_{cost}.nc",
    params:
        step=step("study.steps.prediction.evaluate"),
        command=command,
    log:
        "logs/test_predictors_{cost}.log",
    shell:
        RUN_STEP


rule sweep_tuning:
    """Vary the record's length and its number of repeats."""
    input:
        plant="data/plant.nc",
    output:
        tuning="results/tuning.nc",
    params:
        step=step(
            "study.steps.tuning.sweep",
            seed=study.seed,
            excitation=study.excitation,
            predictor=study.predictor,
            tuning=study.tuning,
            validation_samples=study.validation.samples,
        ),
        command=command,
    log:
        "logs/sweep_tuning.log",
    shell:
        RUN_STEP


rule compare_solvers:
    """Fail unless the three solvers agree on a reduced case."""
    input:
        records="data/records.nc",
    output:
        solvers="results/solvers.nc",
    params:
        step=step("study.steps.solver_check.compare", solver_check=study.solver_check),
        command=command,
    log:
        "logs/compare_solvers.log",
    shell:
        RUN_STEP


rule compare_causal:
    """Design without the causality constraint and with it."""
    input:
        plant="data/plant.nc",
        records="data/records.nc",
        fresh="data/fresh.nc",
    output:
        causality="results/causality.nc",
    params:
        step=step(
            "study.steps.causality.compare_causal",
            predictor=study.predictor,
            costs=study.design.costs,
            loop=study.loop("spc") if study.control else None,
            causality=study.causality,
        ),
        command=command,
    log:
        "logs/compare_causal.log",
    shell:
        RUN_STEP
