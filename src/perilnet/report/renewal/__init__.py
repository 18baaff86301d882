"""A renewal's files: the summary of the book, and an exhibit for each group."""
