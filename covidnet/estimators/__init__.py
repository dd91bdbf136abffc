"""Fits scikit-learn estimators and scores with them. Nothing here knows of run folders."""
