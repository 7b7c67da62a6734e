"""The one way to evaluate a model at many values: values go in, outputs and derivatives come out.

Design, calibration, `verify` and the `gradient` command each write a `Query`, and give it to a
`ModelEvaluator`. It holds the warm starts, and `programs.py` holds the compiled programs.
"""
