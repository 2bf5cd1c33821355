"""The estimators and exact samplers: a user's problem in, an estimate or samples out."""
