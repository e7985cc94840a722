"""What the notebooks share: one figure style, computed prose, and parts of experiments.

It needs the ``notebooks`` extra. It may import every other part of rkalib but the commands.
"""

from ._experiments import Agreement, agreement, conditioned, floor_matrix, restrict, signal
from ._plots import compare, figure, pictures, show
from ._prose import claims, expect, say, table
from ._report.page import Report
from ._styles import style

__all__ = [
    "Agreement",
    "Report",
    "agreement",
    "claims",
    "compare",
    "conditioned",
    "expect",
    "figure",
    "floor_matrix",
    "pictures",
    "restrict",
    "say",
    "show",
    "signal",
    "style",
    "table",
]
