# Wood and Berry's column, logged under its PI loops and then controlled by arx:
#     make run CONFIG=config/process.yaml
# docs/reference/config.md describes every key, and the other plants.
seed: 0

plant:
  kind: wood_berry

operation:
  hold: 75  # samples between moves of a set point, in the log
  drift: 0.15  # an unmeasured load on each input
  noise: 0.02

record:
  trials: 2
  samples: 5000

predictor:  # It only chooses links for prediction here. arx learns a model of its own.
  past: auto
  horizon: 15

control:
  controllers: [arx]
  trials: 2
  steps: 600
  scenarios: expected
  output_weight: 1.0  # Q, on errors in steps of the set point
  move_weight: 0.1  # W, on moves in the inputs that such a step takes
  random_topologies: all
  example_links: [2, 0]
  comparison: true
