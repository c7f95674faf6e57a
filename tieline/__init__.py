"""Grid operators solve one optimal power flow together, without sharing their grids."""
