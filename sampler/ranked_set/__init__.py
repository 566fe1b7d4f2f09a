"""Ranked set sampling (Gemayel 2010): many units are ranked by eye, and a few are measured."""
