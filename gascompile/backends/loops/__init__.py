"""A program in the order of its execution, as a tree of loops that either back end can print.

The tree is Python's own syntax tree, restricted to numbers, arrays and loops.
"""
