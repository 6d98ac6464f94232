"""What fills a body: coefficients, the medium, and the series in which a result is given."""
