"""Each function draws one table that was computed elsewhere."""
