stages:
  study:
    # A relative src lets `dvc exp run --temp` use its own copy of the source.
    cmd: PYTHONPATH=src snakemake
    # DVC cannot see the installed libraries or tell a damaged result, so Snakemake always looks.
    always_changed: true
    deps:
      - Snakefile
      - profiles/default
      - requirements.lock
      - src
      - workflow
    params:
      - config/paper.yaml:
    # Snakemake decides what to recompute, so DVC must not delete the outputs first. The
    # records of how each file was made travel with the files, so that a pull recomputes nothing.
    outs:
      - data:
          persist: true
      - results:
          persist: true
      - provenance:
          persist: true
      - .snakemake/metadata:
          persist: true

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
