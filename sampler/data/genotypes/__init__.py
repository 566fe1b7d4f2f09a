"""Genotypes: read from the files that labs send, packed, screened and checked."""
