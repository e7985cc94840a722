"""From measurements to a recommended run: a stand-in for the signal, and the search.

It may import the exact analysis, the solver and the checked system.
"""
