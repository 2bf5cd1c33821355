"""This turns a user's function into a stage that the engines can call. `linker` is the way in."""
