"""This is about running a function's bytecode on traced values, down both sides of each branch on
the sample.
"""
