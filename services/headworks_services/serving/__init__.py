"""What all servers share: errors, array types, start-up and health."""
