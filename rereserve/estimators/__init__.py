"""scikit-learn estimators over the kernel."""
