# arx beside spc and deepc, on the plant, the first record and the cost of ieee39.yaml.
seed: 0

plant:
  kind: ieee39
  sample_time: 0.05
  damping: 1.0

excitation:
  input_variance: 1.0
  snr: 1000

record:
  trials: 1
  samples: 1000
  repeats: 50

predictor:
  past: 3
  horizon: 5

control:
  controllers: [arx, spc, deepc]
  trials: 1
  steps: 100
  regulate: true
  output_weight: 1.0
  input_weight: 1.0
  move_weight: 0
  deepc:
    projection_weight: 50000
  selections: [prediction]
  link_counts: [0, 10, 20]
  random_topologies: 1
  comparison: true  # Each one's own design, beside LQG. arx's search takes most of the run.
