# Loads that vary by ±10% from region to region, and by ±10% more from load to load.
case: case118_ieee
regions: 4
max_rounds: 80
dataset: {samples: 2000, scale: [0.8, 1.2], sampler: independent}
evaluation: {samples: 100, central: false}
