"""The asv suite. Some of its problems are the examples'."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "examples"))
