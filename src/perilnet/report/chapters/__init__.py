"""The report's chapters. Each yields its blocks in reading order."""
