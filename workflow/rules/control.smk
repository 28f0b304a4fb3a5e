"""Each controller on the true plant, at each number of links."""

OWN_SELECTIONS = {
    name for s in STUDIES.values() if s.control for name in s.control.selections if name in s.own
}


rule select_links:
    """Choose links for prediction and for control, from the records alone."""
    input:
        records="{at}data/records.nc",
        frontier="{at}results/frontier.nc",
    output:
        selections="{at}results/selections/{controller}.nc",
    wildcard_constraints:
        at=where(lambda s: s.control),
        controller=r"\w+",
    params:
        step=step(
            "study.steps.selection.select_links",
            lambda s, w: dict(
                scheme=s.scheme(controller(s, w)),
                selections=s.selections_for(w.controller),
                link_counts=s.link_counts,
            ),
        ),
        command=command,
    log:
        "logs/{at}select_links_{controller}.log",
    shell:
        RUN_STEP


rule select_own_links:
    """Choose links in a researcher's own way, from the records alone."""
    input:
        records="{at}data/records.nc",
        watched=given(lambda s, w: own_files(s, w.name)),
    output:
        selections="{at}results/selections/by.{name}.nc",
    wildcard_constraints:
        at=where(lambda s: s.control),
        name=one_of(OWN_SELECTIONS),
    params:
        step=step(
            "study.steps.selection.select_own_links",
            lambda s, w: dict(
                name=w.name,
                own=s.own[w.name].model_dump(),
                predictor=s.predictor,
                control=s.service()["control"],
                link_counts=s.link_counts,
            ),
            own=lambda s, w: w.name,
        ),
        command=command,
    log:
        "logs/{at}select_own_links_{name}.log",
    shell:
        RUN_STEP


rule close_loop:
    """Control the plant over each topology that was chosen."""
    input:
        plant="{at}data/plant.nc",
        records="{at}data/records.nc",
        selections=lambda w: f"{w.at}results/selections/{w.by[1:] or w.controller}.nc",
        watched=given(lambda s, w: own_files(s, w.controller)),
    output:
        loop="{at}results/control/{controller}{by}.nc",
    wildcard_constraints:
        at=where(lambda s: s.control),
        controller=r"\w+",
        by=one_of(["", *(f".by.{name}" for name in OWN_SELECTIONS)]),
    params:
        step=step(
            "study.steps.control.close_loop",
            lambda s, w: dict(loop=s.loop(controller(s, w))),
            own=lambda s, w: w.controller,
        ),
        command=command,
    log:
        "logs/{at}close_loop_{controller}{by}.log",
    shell:
        RUN_STEP


rule run_baselines:
    """Control the plant over random topologies, with the same draws."""
    input:
        plant="{at}data/plant.nc",
        records="{at}data/records.nc",
        watched=given(lambda s, w: own_files(s, w.controller)),
    output:
        baselines="{at}results/baselines/{controller}.nc",
    wildcard_constraints:
        at=where(lambda s: s.control),
        controller=r"\w+",
    params:
        step=step(
            "study.steps.control.run_baselines",
            lambda s, w: dict(
                loop=s.loop(controller(s, w)),
                link_counts=s.link_counts,
                random_topologies=s.control.random_topologies,
            ),
            own=lambda s, w: w.controller,
        ),
        command=command,
    log:
        "logs/{at}run_baselines_{controller}.log",
    shell:
        RUN_STEP


rule run_examples:
    """Run a few topologies without noise, keeping the trajectories."""
    input:
        plant="{at}data/plant.nc",
        records="{at}data/records.nc",
        watched=given(lambda s, w: own_files(s, w.controller)),
    output:
        examples="{at}results/examples/{controller}.nc",
    wildcard_constraints:
        at=where(lambda s: s.control),
        controller=r"\w+",
    params:
        step=step(
            "study.steps.examples.run_examples",
            lambda s, w: dict(loop=s.loop(controller(s, w)), example_links=s.control.example_links),
            own=lambda s, w: w.controller,
        ),
        command=command,
    log:
        "logs/{at}run_examples_{controller}.log",
    shell:
        RUN_STEP


rule check_stability:
    """Set the stability verdict, made from the records, beside the true closed loop."""
    input:
        plant="{at}data/plant.nc",
        records="{at}data/records.nc",
        selections="{at}results/selections/{controller}.nc",
    output:
        stability="{at}results/stability/{controller}.nc",
    wildcard_constraints:
        at=where(lambda s: s.stability),
        controller=r"\w+",
    params:
        step=step(
            "study.steps.stability.check_stability",
            lambda s, w: dict(
                seed=s.seed,
                scheme=s.scheme(controller(s, w)),
                stability=s.stability,
            ),
        ),
        command=command,
    log:
        "logs/{at}check_stability_{controller}.log",
    shell:
        RUN_STEP
