"""The tape: a record of what depends on the sample, and the program that is made from it."""
