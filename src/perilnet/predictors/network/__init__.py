"""Neural networks. Training needs torch and Lightning; a fitted network needs only NumPy."""
