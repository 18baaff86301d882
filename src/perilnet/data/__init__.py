"""Reading, checking, folds, feature encoding and example portfolios."""
