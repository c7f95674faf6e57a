# A French grid with Tieline's defaults, over the paper's range of loads.
case: case2848_rte
regions: 12
dataset: {samples: 2200, scale: [0.8, 1.22]}
evaluation: {samples: 40}
