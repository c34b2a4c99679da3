"""Exporting a whole model as one ONNX graph.

Each module implements a part of the library again in ONNX operators, and ``check`` verifies that the two agree.
"""
