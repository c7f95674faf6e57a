# A made-up year, one step every seven hours, in which loads, wind, sun, bids and outages all change.
#   tieline solve demo-year --out runs/year && tieline report runs/year
#   tieline run demo-year        trains on January to September, and tests on the rest
case: case118_ieee
regions: 4
series: {steps: 1250, step_hours: 7, scale: [0.55, 1.0], renewables: 0.4, outages: 0.003}
imbalance_price: 1000
dataset: {test_from: 2025-10-01}
evaluation: {samples: 20, starts: [cold, previous, nearest, learned]}
