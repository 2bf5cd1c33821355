"""These rules give a library's own last bits. They are used only where a tie depends on them.

`ir/ties.py` finds those places.
"""

from . import functions, sums  # noqa: F401
