"""What all parts share: checks, threads, files, warnings, tables, and the way to pictures."""
