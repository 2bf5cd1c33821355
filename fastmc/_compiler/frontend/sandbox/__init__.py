"""This is about running a library's code for real on known values, without letting it have any
effect.
"""
