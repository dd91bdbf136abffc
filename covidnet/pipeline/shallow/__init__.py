"""Fitting and scoring scikit-learn estimators."""
