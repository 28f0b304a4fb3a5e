"""Distributed MPC on the true plant."""


rule select_links:
    """Choose links for prediction and for control, from the records alone."""
    input:
        records="data/records.nc",
        frontier="results/frontier.nc",
    output:
        selections="results/selections/{controller}.nc",
    params:
        step=step(
            "study.steps.selection.select_links",
            scheme=scheme_settings,
            selections=study.control.selections,
            link_counts=study.link_counts,
            repeats=study.record.repeats,
        ),
        command=command,
    log:
        "logs/select_links_{controller}.log",
    shell:
        RUN_STEP


rule close_loop:
    """Control the plant over each topology that was chosen."""
    input:
        plant="data/plant.nc",
        records="data/records.nc",
        selections="results/selections/{controller}.nc",
    output:
        loop="results/control/{controller}.nc",
    params:
        step=step("study.steps.control.close_loop", loop=loop_settings),
        command=command,
    log:
        "logs/close_loop_{controller}.log",
    shell:
        RUN_STEP


rule run_baselines:
    """Control the plant over random topologies, with the same draws."""
    input:
        plant="data/plant.nc",
        records="data/records.nc",
    output:
        baselines="results/baselines/{controller}.nc",
    params:
        step=step(
            "study.steps.control.run_baselines",
            loop=loop_settings,
            link_counts=study.link_counts,
            random_topologies=study.control.random_topologies,
        ),
        command=command,
    log:
        "logs/run_baselines_{controller}.log",
    shell:
        RUN_STEP


rule run_examples:
    """Design and control without noise, keeping the trajectories."""
    input:
        plant="data/plant.nc",
        records="data/records.nc",
    output:
        examples="results/examples/{controller}.nc",
    params:
        step=step(
            "study.steps.examples.run_examples",
            loop=loop_settings,
            example_links=study.control.example_links,
        ),
        command=command,
    log:
        "logs/run_examples_{controller}.log",
    shell:
        RUN_STEP


rule check_stability:
    """Set the stability verdict, made from the records, beside the true closed loop."""
    input:
        plant="data/plant.nc",
        records="data/records.nc",
        selections="results/selections/{controller}.nc",
    output:
        stability="results/stability/{controller}.nc",
    params:
        step=step(
            "study.steps.stability.check_stability",
            seed=study.seed,
            scheme=scheme_settings,
            stability=study.stability,
        ),
        command=command,
    log:
        "logs/check_stability_{controller}.log",
    shell:
        RUN_STEP
