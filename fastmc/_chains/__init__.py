"""The particles and Markov chains behind `smc` and subset simulation."""
