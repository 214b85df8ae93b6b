"""The page of `Forecast.report`."""
