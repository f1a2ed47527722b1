"""Files and survey layouts, turned into the long frame that the model takes."""

from pysfpl.io.orderings import from_orderings
from pysfpl.io.preflib import read_preflib
from pysfpl.io.qualtrics import read_qualtrics
from pysfpl.io.rankings import from_rankings
from pysfpl.io.table import read_table
from pysfpl.io.tricot import from_tricot

__all__ = [
    "from_orderings",
    "from_rankings",
    "from_tricot",
    "read_preflib",
    "read_qualtrics",
    "read_table",
]
