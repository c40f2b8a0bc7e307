"""Create the tables of studies, checkpoints and designs."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "studies",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("id", sa.String(32), nullable=False, unique=True),
        sa.Column("request_id", sa.String(128), unique=True),
        sa.Column("request_sha256", sa.String(64), nullable=False),
        sa.Column("extension_request_id", sa.String(128)),
        sa.Column("state", sa.Integer, nullable=False, index=True),
        sa.Column("cancel_requested", sa.Boolean, nullable=False),
        sa.Column("study", sa.LargeBinary, nullable=False),
        sa.Column("summary", sa.LargeBinary, nullable=False),
        sa.Column("spec", sa.LargeBinary, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "networks",
        sa.Column("id", sa.String(32), primary_key=True),
        sa.Column("network", sa.LargeBinary, nullable=False),
    )
    op.create_table("checkpoints", _study_id(), sa.Column("arrays", sa.LargeBinary, nullable=False))
    op.create_table(
        "designs",
        _study_id(),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("design", sa.LargeBinary, nullable=False),
    )


def _study_id() -> sa.Column[str]:
    owner = sa.ForeignKey("studies.id", ondelete="CASCADE")
    return sa.Column("study_id", sa.String(32), owner, primary_key=True)
