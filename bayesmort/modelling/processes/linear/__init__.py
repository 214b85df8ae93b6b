"""What the ARIMA processes share."""
