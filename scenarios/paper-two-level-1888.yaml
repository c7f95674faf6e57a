# The paper's experiment with two-level ADMM, at full size. It needs a cluster: see docs/studies.md.
case: case1888_rte
regions: 12
method: {name: two-level, coupling: overlap, schedule: sequential, anderson: 0, rho: 1000}
dataset: {samples: 2000, scale: [0.8, 1.2], rounds: 2000}
training: {network: paper, features: system, filters: [c50, c60, c70, c80, c90, s2, s3, s4]}
evaluation: {samples: all, rounds: 500, starts: [cold, label, learned]}
