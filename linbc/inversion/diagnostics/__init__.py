"""Checks of whether a result is wrong for other reasons than noise. Each returns what it has found."""
