"""Finding out what a user's function can reach: its code, its data and its generators."""
