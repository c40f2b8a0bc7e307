"""The situations in which a design is run besides the normal one."""
