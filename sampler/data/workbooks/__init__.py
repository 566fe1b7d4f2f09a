"""Workbooks: a file for each format, all of which give `Sheet`s."""
