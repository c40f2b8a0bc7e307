"""The database's tables. A change here needs a new file in migrations/versions."""

import sqlalchemy as sa

metadata = sa.MetaData()

studies = sa.Table(
    "studies",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("id", sa.String(32), nullable=False, unique=True),
    sa.Column("request_id", sa.String(128), unique=True),
    sa.Column("request_sha256", sa.String(64), nullable=False),
    sa.Column("extension_request_id", sa.String(128)),
    sa.Column("state", sa.Integer, nullable=False, index=True),
    sa.Column("cancel_requested", sa.Boolean, nullable=False),
    # Serialized messages: Study, Summary, and a compressed StudySpec.
    sa.Column("study", sa.LargeBinary, nullable=False),
    sa.Column("summary", sa.LargeBinary, nullable=False),
    sa.Column("spec", sa.LargeBinary, nullable=False),
    sqlite_autoincrement=True,
)

checkpoints = sa.Table(
    "checkpoints",
    metadata,
    sa.Column("study_id", sa.ForeignKey(studies.c.id, ondelete="CASCADE"), primary_key=True),
    sa.Column("arrays", sa.LargeBinary, nullable=False),  # an .npz file
)

designs = sa.Table(
    "designs",
    metadata,
    sa.Column("study_id", sa.ForeignKey(studies.c.id, ondelete="CASCADE"), primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("design", sa.LargeBinary, nullable=False),  # a compressed Design
)

networks = sa.Table(
    "networks",
    metadata,
    sa.Column("id", sa.String(32), primary_key=True),
    sa.Column("network", sa.LargeBinary, nullable=False),  # a compressed Network
)
