"""A whole model as one ONNX graph. Each module mirrors a part of the library, and `check` holds the two together."""
