"""This has the rules for Python's built-in functions, and for the modules that go with them."""
