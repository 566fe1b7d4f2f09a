"""Let a job continue another, and be stopped."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("continues", sa.Text(), nullable=True))
    op.add_column("jobs", sa.Column("stop_asked", sa.Boolean(), nullable=False, server_default=sa.false()))
