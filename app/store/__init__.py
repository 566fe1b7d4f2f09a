"""All that the service keeps: rows in a database, which is the truth, and bulky artifacts beside it."""
