"""Pretrained networks on ONNX Runtime, which is imported only when one is run."""
