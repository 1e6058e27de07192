"""The native engine: GAPC fits, bootstraps and projections in NumPy and SciPy."""
