"""This says what Python's calls, operators, attributes and items mean for traced values."""
