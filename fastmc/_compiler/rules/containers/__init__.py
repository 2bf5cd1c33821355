"""This has the rules for the functions that make or rearrange lists, sets, dicts and iterators."""
