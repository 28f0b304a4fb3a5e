# arx on the field's process plants, from ten logs of each. `make field` runs it, and keeps the
# merged results in field/.
seed: 0

plant:
  kind: wood_berry

operation: {}

record:
  trials: 10
  samples: 5000

control:
  controllers: [arx]
  trials: 10
  steps: 3000
  scenarios: 1  # The tanks are not linear, so every plant is scored by a run.
  move_weight: 0.1
  link_counts: []
  comparison: true
  robustness: {gains: [1.9], delays: [2]}

sweep:
  plant:
    - {kind: wood_berry}
    - {kind: ogunnaike_ray}
    - {kind: tanks}
    - {kind: crossed_tanks}
    - {kind: process_network, agents: 8}
