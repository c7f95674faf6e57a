"""Studies on one machine or a cluster: data set, training and evaluation."""
