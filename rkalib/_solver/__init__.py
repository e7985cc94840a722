"""Running the algorithm: `solve`, `simulate` and their compiled loops.

It may import `_system` alone.
"""
