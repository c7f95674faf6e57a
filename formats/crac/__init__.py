"""These modules read OpenRAO's JSON CRAC: contingencies, monitored flows and remedial actions."""
