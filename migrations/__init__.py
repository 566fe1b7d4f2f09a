"""Alembic migrations. They ship in the wheel, and the service applies them when it starts."""
