"""Streaming sums: summaries of blocks that merge without loss."""
