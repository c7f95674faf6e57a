# paper-admm-small with more samples, and all the filters.
case: case118_ieee
regions: 4
method: {name: admm, coupling: overlap}
dataset: {samples: 150, scale: [0.8, 1.22], rounds: 100}
training: {network: paper, features: system, filters: [c50, c60, c70, c80, c90, s2, s3, s4]}
evaluation: {samples: 10, rounds: 50, starts: [cold, label, learned]}
