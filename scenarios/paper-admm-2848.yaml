# The paper's experiment with ADMM, at full size. It needs a cluster: see docs/studies.md.
case: case2848_rte
regions: 12
method: {name: admm, coupling: overlap, schedule: sequential, anderson: 0, rho: 10, dual_step: 1}
dataset: {samples: 4200, scale: [0.8, 1.22], rounds: 3000}
training: {network: paper, features: system, filters: [c50, c60, c70, c80, c90, s2, s3, s4]}
evaluation: {samples: all, rounds: 500, starts: [cold, label, learned]}
