"""The standard laws, with one file for each family."""
