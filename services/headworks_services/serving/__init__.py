"""What all servers share: settings, access, errors, probes, metrics and logs."""
