"""This has the last stage.

It takes a schedule of programs, and gives code that the engines can call.
"""
