"""The durable state: studies, their checkpoints and their designs."""
