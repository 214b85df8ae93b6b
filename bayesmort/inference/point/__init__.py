"""Point estimates: the pilot, Fisher scoring, the classical estimators and clustering."""
