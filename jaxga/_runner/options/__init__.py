"""From the caller's options to a job."""
