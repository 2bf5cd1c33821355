"""Drawing indices in proportion to weights."""
