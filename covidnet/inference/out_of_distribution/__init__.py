"""The check for recordings and people that are unlike those which a run was trained on.

`traits` describes one recording, and `distribution` many. `learning` makes a run's distributions and stores them, and
`checker` compares new input with them. onnx_graph/checking.py does the same check inside an exported file.
"""
