"""The forms in which a relationship matrix is kept: a file for each, and `reading` tells them apart."""
