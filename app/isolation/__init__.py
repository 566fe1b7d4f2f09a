"""Requests whose work grows with the data are answered in processes of their own, under caps on memory and time."""
