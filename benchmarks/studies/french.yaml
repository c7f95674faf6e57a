# A grid of the size of the paper's France_EHV, with Tieline's defaults.
case: case1951_rte
regions: 12
max_rounds: 80
dataset: {samples: 67, scale: [0.8, 1.08]}
evaluation: {samples: 6, starts: [cold, learned], central: false}
