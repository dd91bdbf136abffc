"""Fitting and scoring scikit-learn estimators. They know no run folder."""
