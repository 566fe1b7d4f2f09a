"""The HTTP routes, in a file for each resource."""
