"""The methods that fit a forward map to all samples."""
