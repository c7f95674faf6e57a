# paper-admm-small with the default network. Run it into the same folder, to use the same labels.
case: case118_ieee
regions: 4
method: {name: admm, coupling: overlap}
dataset: {samples: 30, scale: [0.8, 1.22], rounds: 100}
training: {filters: [c50, c70, c90, s3]}
evaluation: {samples: 2, rounds: 50, starts: [cold, label, learned]}
