"""What the draws of `random` and NumPy mean, written once for lanes and for replay in Python."""
