"""Tables and figures."""

from collections import namedtuple

# A figure's function under study.summary, the results that it draws, and its caption in the report.
Drawing = namedtuple("Drawing", "function results caption")

RESULTS = {}
TABLES = {"metrics": "results/metrics.json"}
FIGURES = {
    "topologies": Drawing(
        "topology_figure.topologies",
        ["designs", "plant", "design"],
        "The optimal links at each link cost.",
    ),
}
if COSTS:
    RESULTS["designs"] = each_cost("results/designs/cost_{cost}.nc")
    TABLES["table1"] = report("results/table1.csv", "../report/table1.rst", category="Tables")
if COSTS or study.design.max_links is not None:
    RESULTS["frontier"] = "results/frontier.nc"
# The theorem compares a design with all-to-all links, which rules may not allow.
if COSTS and (SIMULATED or among(Rules, study.options) == Rules()):
    RESULTS["bounds"] = each_cost("results/bounds/cost_{cost}.nc")
    FIGURES["bounds"] = Drawing(
        "design_figures.bounds", ["bounds"], "Each design's error, beside Theorem 1 and Lemma 1."
    )
if SIMULATED:
    RESULTS |= {"plant": "data/plant.nc", "errors": each_cost("results/errors/cost_{cost}.nc")}
    FIGURES["frontier"] = Drawing(
        "design_figures.frontier",
        ["frontier"],
        "The least prediction cost at each number of links.",
    )
else:
    RESULTS |= {"design": LINKS, "held_out": "results/held_out.nc"}
    FIGURES["frontier"] = Drawing(
        "design_figures.held_out_frontier",
        ["design", "held_out"],
        "The least prediction cost at each number of links, and the error on held-out data.",
    )
if SIMULATED and study.solver_check:
    RESULTS["solvers"] = "results/solvers.nc"
if SIMULATED and study.tuning:
    RESULTS["tuning"] = "results/tuning.nc"
    FIGURES["tuning"] = Drawing(
        "design_figures.tuning",
        ["tuning"],
        "The error on fresh data, against the record's length and its repeats.",
    )
if SIMULATED and study.causality:
    RESULTS["causality"] = "results/causality.nc"
    TABLES["causal"] = report("results/causal.csv", "../report/causal.rst", category="Tables")
if SIMULATED and study.stability:
    RESULTS["stabilities"] = each_controller("results/stability/{controller}.nc")
    TABLES["stability"] = report(
        "results/stability.csv", "../report/stability.rst", category="Tables"
    )
    FIGURES["stability"] = Drawing(
        "control_figures.stability",
        ["stabilities"],
        "The closed loop's spectral radius on the fitted model, against the true one.",
    )
if SIMULATED and study.control:
    RESULTS |= {
        "loops": each_controller("results/control/{controller}.nc"),
        "baselines": each_controller("results/baselines/{controller}.nc"),
        "examples": each_controller("results/examples/{controller}.nc"),
    }
    TABLES["control"] = report("results/control.csv", "../report/control.rst", category="Tables")
    FIGURES |= {
        "selection": Drawing(
            "control_figures.selection",
            ["loops", "baselines"],
            "Links chosen for prediction and for control, beside the best and the random mean.",
        ),
        "trajectories": Drawing(
            "control_figures.trajectories",
            ["examples"],
            "The closed loop without noise, over a few topologies.",
        ),
        "control_cost": Drawing(
            "control_figures.control_cost",
            ["loops", "baselines"],
            "Control cost against prediction cost along the frontier.",
        ),
        "control_ratio": Drawing(
            "control_figures.control_ratio",
            ["loops", "baselines"],
            "The optimised topology's control cost, over the mean of random ones.",
        ),
    }


report: "../report/study.rst"


rule summarise:
    """Repeat the headlines in tables and the metrics."""
    input:
        **results("designs", "errors", "bounds", "loops", "baselines"),
        **results("stabilities", "causality", "solvers", "held_out"),
        **({} if SIMULATED else {"design": DESIGN}),
    output:
        **TABLES,
    params:
        step=step(f"study.summary.tables.summarise{'' if SIMULATED else '_measured'}"),
        command=command,
    log:
        "logs/summarise.log",
    shell:
        RUN_STEP


rule draw_figure:
    """Draw one figure, for the screen and for print."""
    input:
        unpack(figure_inputs),
    output:
        png=report(
            "results/figures/{figure}.png",
            "../report/figure.rst",
            category="Figures",
            labels={"figure": "{figure}"},
        ),
        pdf="results/figures/{figure}.pdf",
    params:
        step=step(figure_function),
        caption=figure_caption,
        command=command,
    log:
        "logs/draw_figure_{figure}.log",
    shell:
        RUN_STEP
