"""Keep validations among the jobs."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("parent_id", sa.Text(), nullable=True))
    op.add_column("jobs", sa.Column("validation", sa.JSON(), nullable=True))
    op.create_index("ix_jobs_parent_id", "jobs", ["parent_id"])
