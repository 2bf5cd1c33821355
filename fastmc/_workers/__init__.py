"""Running work in other processes: on an executor of the user's, or on fastmc's own pool."""
