"""Numerical inversion: `survey` finds the mass, `pieces` tabulates it, and `law` is the result."""
