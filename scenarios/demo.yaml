# The whole pipeline in a few minutes: `tieline run demo`.
case: case118_ieee
regions: 4
dataset: {samples: 200, scale: [0.8, 1.2]}
