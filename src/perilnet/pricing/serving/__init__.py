"""A request to a served tariff, which is one table and a few params. It knows no MLflow."""
