"""From the table of jobs to X, d and the noise, with the flaws of the bench allowed for."""
