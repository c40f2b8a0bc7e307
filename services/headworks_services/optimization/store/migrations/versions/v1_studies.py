"""Create the tables of studies and of uploaded networks."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "studies",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("id", sa.String(32), nullable=False, unique=True),
        sa.Column("project", sa.String(64), nullable=False),
        sa.Column("request_id", sa.String(128)),
        sa.Column("request_sha256", sa.String(64), nullable=False),
        sa.Column("extension_request_id", sa.String(128)),
        sa.Column("state", sa.Integer, nullable=False, index=True),
        sa.Column("cancel_requested", sa.Boolean, nullable=False),
        sa.Column("due", sa.Double),
        sa.Column("served_s", sa.Double, nullable=False),
        sa.Column("lease", sa.String(32)),
        sa.Column("lease_until", sa.Double),
        _bytes("study"),
        sa.UniqueConstraint("project", "request_id", name="uq_studies_request"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_studies_project", "studies", ["project", "number"])
    op.create_table("specs", _study_id(), _bytes("summary"), _bytes("spec"))
    op.create_table("checkpoints", _study_id(), _bytes("progress"), _bytes("arrays"))
    position = sa.Column("position", sa.Integer, primary_key=True)
    op.create_table("designs", _study_id(), position, _bytes("design"))
    op.create_table(
        "networks",
        sa.Column("project", sa.String(64), primary_key=True),
        sa.Column("id", sa.String(32), primary_key=True),
        _bytes("network"),
    )


def _study_id() -> sa.Column[str]:
    owner = sa.ForeignKey("studies.id", ondelete="CASCADE")
    return sa.Column("study_id", sa.String(32), owner, primary_key=True)


def _bytes(name: str) -> sa.Column[bytes]:
    return sa.Column(name, sa.LargeBinary, nullable=False)
