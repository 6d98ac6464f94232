"""Measurements over frequency, of lines and pipes."""
