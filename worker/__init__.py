"""The Celery worker: it runs chains in segments, reviews jobs, and recovers work that was lost."""
