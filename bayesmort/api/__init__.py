"""`Model`, `Fit`, `Forecast` and `Book`, which hold the docstrings and hand the work to the other packages."""
