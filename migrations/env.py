"""Run by Alembic, on the connection that `app.store.database.migrate` hands over."""

from alembic import context

from app.store.tables import Base

# Batch mode, because SQLite can alter a table only by copying it.
context.configure(context.config.attributes["connection"], target_metadata=Base.metadata, render_as_batch=True)
with context.begin_transaction():
    context.run_migrations()
