"""Why a model prices as it does. Models and tariffs are seen through their predictions alone."""
