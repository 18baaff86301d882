"""The workflow's jobs. Each reads files, calls the library, and writes files."""
