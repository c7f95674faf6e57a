# admm-paper.yaml with the default model. Run it into the same folder, to use the same labels.
case: case118_ieee
regions: 4
method: {name: admm, coupling: overlap}
dataset: {samples: 150, scale: [0.8, 1.22], rounds: 100}
training: {filters: [c50, c60, c70, c80, c90, s2, s3, s4]}
evaluation: {samples: 10, rounds: 50, starts: [cold, label, learned]}
