"""What every other folder shares: checks, errors, stages, pacing and the stored format."""
