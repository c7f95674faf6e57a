"""A region's data set, filters, networks and training."""
