# arx from logs with ordinary flaws, ten of each. `make field` runs it, and keeps the merged
# results in field/.
seed: 0

plant:
  kind: wood_berry

operation:
  flaw: interpolated

record:
  trials: 10
  samples: 5000

control:
  controllers: [arx]
  trials: 10
  steps: 2000
  scenarios: 1
  move_weight: 0.1
  link_counts: []
  comparison: true

sweep:
  operation.flaw: [interpolated, shutdown, campaigns]
