"""This has everything about drawing: what each draw means, on lanes and in Python, and where
generators are.

Importing this registers the rules for all the draws.
"""

from . import calls, of_kernels, of_numpy, of_python, of_scipy  # noqa: F401
