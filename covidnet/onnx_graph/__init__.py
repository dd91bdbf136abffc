"""Writes a run as one ONNX graph. Each step is in its plain form, on ndonnx's arrays, which follow NumPy's."""
