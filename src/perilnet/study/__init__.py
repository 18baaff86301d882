"""The study file's schema and the layout of results. Nothing heavy is imported here."""
