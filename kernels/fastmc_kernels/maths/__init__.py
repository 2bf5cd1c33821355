"""Elementary and special functions, written once for floats and lanes alike."""
