stages:
  study:
    cmd: snakemake
    # Only Snakemake can tell what a change to the source, a library or a result affects.
    always_changed: true
    params:
      - config/paper.yaml:
    # `persist` keeps DVC from deleting the results before a run, and `cache: false` leaves the tables
    # to git. `make` keeps this list in step with the config's sections.
    outs:
      - data/fresh.nc: {persist: true}
      - data/plant.nc: {persist: true}
      - data/records.nc: {persist: true}
      - data/repeats.nc: {persist: true}
      - provenance: {persist: true}
      - results/baselines: {persist: true}
      - results/bounds: {persist: true}
      - results/causal.csv: {persist: true, cache: false}
      - results/causality.nc: {persist: true}
      - results/checks.json: {persist: true}
      - results/control: {persist: true}
      - results/control.csv: {persist: true, cache: false}
      - results/designs: {persist: true}
      - results/errors: {persist: true}
      - results/examples: {persist: true}
      - results/figures: {persist: true}
      - results/frontier.nc: {persist: true}
      - results/metrics.json: {persist: true, cache: false}
      - results/selections: {persist: true}
      - results/solvers.nc: {persist: true}
      - results/stability: {persist: true}
      - results/stability.csv: {persist: true, cache: false}
      - results/table1.csv: {persist: true, cache: false}
      - results/tuning.nc: {persist: true}

metrics:
  - results/metrics.json

plots:
  - Prediction cost against link cost:
      x: cost
      y:
        results/table1.csv: prediction_cost
  - Control cost over the random mean:
      template: scatter
      x: links
      y:
        results/control.csv: ratio
  - results/figures/topologies.png
  - results/figures/bounds.png
  - results/figures/frontier.png
  - results/figures/tuning.png
  - results/figures/trajectories.png
  - results/figures/control_cost.png
  - results/figures/control_ratio.png
  - results/figures/selection.png
