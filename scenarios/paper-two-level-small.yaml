# The paper's experiment with two-level ADMM, cut down to minutes. The paper's sequential schedule and
# fixed penalty give no usable label in so few rounds, so those two are Tieline's.
case: case118_ieee
regions: 4
method: {name: two-level, coupling: overlap}
dataset: {samples: 30, scale: [0.8, 1.2], rounds: 100}
training: {network: paper, features: system, filters: [c50, c70, c90, s3]}
evaluation: {samples: 2, rounds: 50, starts: [cold, label, learned]}
