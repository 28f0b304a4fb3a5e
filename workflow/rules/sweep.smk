"""The points of a sweep, merged."""


rule gather_point:
    """Gather one point's links and costs."""
    input:
        unpack(given(lambda s, w: gathered(s, w.at))),
    output:
        outcomes="{at}results/outcomes.nc",
        table="{at}results/outcomes.csv",
    wildcard_constraints:
        at=one_of(SWEEP.folders),
    params:
        step=step("study.summary.sweep.gather_point"),
        command=command,
    log:
        "logs/{at}gather_point.log",
    shell:
        RUN_STEP


if SWEEP.axes:

    rule merge_points:
        """Lay the points out on the grid."""
        input:
            outcomes=expand("{at}results/outcomes.nc", at=SWEEP.folders),
            tables=expand("{at}results/outcomes.csv", at=SWEEP.folders),
        output:
            sweep="results/sweep.nc",
            table=report("results/sweep.csv", "../report/sweep.rst", category="Tables"),
        params:
            step=step(
                "study.summary.sweep.merge_points",
                lambda s, w: dict(axes=SWEEP.axes, folders=SWEEP.folders),
            ),
            command=command,
        log:
            "logs/merge_points.log",
        shell:
            RUN_STEP
