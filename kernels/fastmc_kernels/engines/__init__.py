"""The loops over chunks: stages and a key in, samples or summaries out."""
