"""What was measured: the table of jobs, and what is known of the bench."""
