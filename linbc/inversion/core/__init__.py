"""Regularized nonlinear least squares, for any problem. Nothing here knows of waves."""
