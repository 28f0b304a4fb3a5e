stages:
  field:
    # The logs and designs stay in runs/field, where a rerun recomputes only what has changed.
    cmd:
      - make --directory .. run CONFIG=config/field.yaml
      - cp ../runs/field/results/sweep.csv ../runs/field/results/sweep.nc .
    always_changed: true
    params:
      - ../config/field.yaml:
    # Git holds both, so that `dvc pull` needs no archive of a study that few will rerun.
    outs:
      - sweep.csv: {persist: true, cache: false}
      - sweep.nc: {persist: true, cache: false}
