"""The plant and its records."""


rule build_plant:
    """Build the true plant's matrices."""
    input:
        watched=USER_FILES,
    output:
        plant="data/plant.nc",
    params:
        step=step("study.steps.plant.build_plant", plant=study.plant),
        command=command,
    log:
        "logs/build_plant.log",
    shell:
        RUN_STEP


rule generate:
    """Excite the plant, and repeat each trial's input with fresh noise."""
    input:
        plant="data/plant.nc",
    output:
        repeats="data/repeats.nc",
    params:
        step=step(
            "study.steps.data.generate",
            seed=study.seed,
            excitation=study.excitation,
            record=study.record,
        ),
        command=command,
    log:
        "logs/generate.log",
    shell:
        RUN_STEP


rule average:
    """Average each trial's repeats."""
    input:
        repeats="data/repeats.nc",
    output:
        records="data/records.nc",
    params:
        step=step("study.steps.data.average"),
        command=command,
    log:
        "logs/average.log",
    shell:
        RUN_STEP


rule generate_fresh:
    """Record the plant again, for testing predictors."""
    input:
        plant="data/plant.nc",
    output:
        fresh="data/fresh.nc",
    params:
        step=step(
            "study.steps.data.generate_fresh",
            seed=study.seed,
            excitation=study.excitation,
            trials=study.record.trials,
            validation_samples=study.validation.samples,
        ),
        command=command,
    log:
        "logs/generate_fresh.log",
    shell:
        RUN_STEP
