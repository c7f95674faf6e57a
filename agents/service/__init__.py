"""A region in a standing service: its inbox, its steps, and its own training."""
