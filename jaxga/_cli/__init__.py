"""The command line: flags in, tables and files out."""
