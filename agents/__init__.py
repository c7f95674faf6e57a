"""The region process: it owns one slice of the grid, one solver, one data set and one network."""
