# The paper's experiment with two-level on a French grid: its networks and its filters, on labels from newton.
case: case2848_rte
regions: 12
method: two-level
dataset: {samples: 1250, scale: [0.8, 1.22], method: newton}
training: {network: paper, features: system, filters: [c50, c60, c70, c80, c90, s2, s3, s4]}
evaluation: {samples: 4, rounds: 100, starts: [cold, label, learned]}
