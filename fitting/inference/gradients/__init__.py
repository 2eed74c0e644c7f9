"""Reverse-mode automatic differentiation of a PyTensor graph, with no compiling for each model.

The one way in is `from_pytensor.tape_of`, which only `nuts/compiling.py` calls.
"""
