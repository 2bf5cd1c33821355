"""From the summaries that kernels make to estimates and their diagnostics."""
