"""A user's function in, a stage that the engines can call out. `linker` is the way in."""
