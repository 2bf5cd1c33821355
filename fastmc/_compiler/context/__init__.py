"""Besides its tape, a trace keeps a budget, a plan, a heap and its refusals. They are here."""
