"""The real generators that a user's function can reach, for the times when Python runs it."""
