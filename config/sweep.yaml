# The quick study's links, at three levels of noise and three strengths of its second coupling.
seed: 0

plant:
  kind: swing
  sample_time: 0.2
  inertia: [1.4, 0.8, 0.6]
  damping: [0.6, 0.65, 0.75]
  couplings:
    - {between: [1, 2], stiffness: 1.25}
    - {between: [2, 3], stiffness: 1.2}

excitation:
  input_variance: 1.0
  snr: 1000

record:
  trials: 10
  samples: 120
  repeats: 5

predictor:
  past: 3
  horizon: 4
  bound: 5

design:
  costs: [1, 20]
  solver: search

sweep:
  excitation.snr: [100, 1000, 10000]
  plant.couplings.1.stiffness: [0.01, 0.1, 1.2]
