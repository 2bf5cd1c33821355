"""Where stored pickles look for the accumulators. New ones name `fastmc` itself."""

from ._statistics.accumulators import Moments, WeightedMoments

__all__ = ["Moments", "WeightedMoments"]
