# Keys to append to the year.yaml that benchmarks/rts_year.py writes.
dataset: {test_from: 2020-07-01, every: 5, method: newton}
evaluation: {samples: 100, starts: [cold, previous, nearest, learned], central: false}
training: {network: neural}
