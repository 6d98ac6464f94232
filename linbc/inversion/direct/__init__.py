"""The boundary control method: moments from the data by an identity, and the series from the moments."""
