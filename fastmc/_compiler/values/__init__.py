"""This has stand-ins for the numbers and arrays that depend on the sample.

Using one records on the tape.
"""
