"""Finding proposals from pilot samples, which no estimate uses."""
