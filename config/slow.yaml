# arx on plants that are slow beside their log's clock, from ten logs of each. `make field` runs it,
# and keeps the merged results in field/.
seed: 0

plant: &long_dead_time
  kind: transfer_matrix
  sample_time: 1
  gains: [[1, 0], [0.6, 1]]
  lags: [[30, 0], [12, 10]]
  dead_times: [[80, 0], [5, 2]]
  pi_gains: [0.2, 1]
  integral_times: [40, 10]
  settling: 480

operation: {}

record:
  trials: 10
  samples: 16000

control:
  controllers: [arx]
  trials: 10
  steps: 10000
  scenarios: 1
  move_weight: 0.1
  link_counts: []
  comparison: true

sweep:
  plant:
    - *long_dead_time
    - kind: transfer_matrix  # Wood and Berry's column, logged every 5 seconds.
      sample_time: 5
      gains: [[12.8, -18.9], [6.6, -19.4]]
      lags: [[1002, 1260], [654, 864]]
      dead_times: [[60, 180], [420, 180]]
      pi_gains: [0.375, -0.075]
      integral_times: [497.4, 1416]
      settling: 1800
