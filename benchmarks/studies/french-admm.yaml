# french.yaml's labels and models, as starts for admm. Give both the same folder.
case: case2848_rte
regions: 12
method: admm
dataset: {samples: 2200, scale: [0.8, 1.22], method: newton}
evaluation: {samples: 8, starts: [cold, learned], central: false}
