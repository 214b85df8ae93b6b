"""`Model`: joins a spec and data with an estimator."""
