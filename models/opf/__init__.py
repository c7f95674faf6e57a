"""Optimal power flow as a CasADi program, its solvers, and an independent check of solutions."""
