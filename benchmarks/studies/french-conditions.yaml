# A French grid on which each load, and each unit's availability and bid, varies by ±10% on its own.
# About three branches are out in a sample, and a unit in one sample of three.
case: case2848_rte
regions: 12
max_rounds: 80
dataset:
  samples: 1250
  sampler: independent
  scale: [0.9, 1.1]
  region_spread: 0
  load_spread: 0.1
  availability_spread: 0.1
  cost_spread: 0.1
  outages: 0.001
training: {network: neural}
evaluation: {samples: 40, central: false}
