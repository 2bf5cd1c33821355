"""From the functions that users write to stages that the engines can call."""
