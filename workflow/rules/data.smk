"""The plant and its records."""


rule build_plant:
    """Build the true plant's matrices."""
    input:
        watched=given(lambda s, w: s.user_files["plant.file"]),
    output:
        plant="{at}data/plant.nc",
    params:
        step=step("study.steps.plant.build_plant", lambda s, w: dict(plant=s.plant)),
        command=command,
    log:
        "logs/{at}build_plant.log",
    shell:
        RUN_STEP


rule generate:
    """Excite the plant and repeat each trial with fresh noise, or log it under its PI loops."""
    input:
        plant="{at}data/plant.nc",
    output:
        repeats="{at}data/repeats.nc",
    params:
        step=step("study.steps.data.generate", lambda s, w: dict(**s.recording, record=s.record)),
        command=command,
    log:
        "logs/{at}generate.log",
    shell:
        RUN_STEP


rule average:
    """Average each trial's repeats, and choose the past if it is left open."""
    input:
        repeats="{at}data/repeats.nc",
    output:
        records="{at}data/records.nc",
    params:
        step=step(
            lambda s, w: "study.steps."
            + ("checks.average_and_choose_past" if s.predictor.past == "auto" else "data.average"),
            lambda s, w: {"horizon": s.predictor.horizon} if s.predictor.past == "auto" else {},
        ),
        command=command,
    log:
        "logs/{at}average.log",
    shell:
        RUN_STEP


rule check_records:
    """Warn of what the records cannot tell, as the command does of a log."""
    input:
        records="{at}data/records.nc",
    output:
        checks="{at}results/checks.json",
    params:
        step=step(
            "study.steps.checks.check_records",
            lambda s, w: dict(predictor=s.predictor, uses_predictor=s.uses_predictor),
        ),
        command=command,
    log:
        "logs/{at}check_records.log",
    shell:
        RUN_STEP


rule generate_fresh:
    """Record the plant again, for testing predictors."""
    input:
        plant="{at}data/plant.nc",
    output:
        fresh="{at}data/fresh.nc",
    params:
        step=step(
            "study.steps.data.generate_fresh",
            lambda s, w: dict(
                **s.recording,
                trials=s.record.trials,
                validation_samples=s.validation.samples,
            ),
        ),
        command=command,
    log:
        "logs/{at}generate_fresh.log",
    shell:
        RUN_STEP
