"""The exact analysis: the MSE, its floor and the searches along it, with no simulation.

It may import `_system` and `lifting`. It shares no arithmetic with `_solver`, so that each checks
the other.
"""
