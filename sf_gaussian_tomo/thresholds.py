"""The thresholds that more than one part of the product applies, each with its reason."""

# A check fails below this p-value. Ten checks at this level reject at most 0.5% of good runs.
THRESHOLD = 5e-4
# A single question that the user asked, such as "do these differ?", needs no allowance for other tests.
SIGNIFICANCE = 0.01
# A figure this many standard errors from a value clearly differs from it: chance does that once in 16,000.
CLEAR_SCORE = 4.0
# The `upper` size of a flaw is a one-sided bound at 95%.
UPPER_SCORE = 1.645
# With fewer residuals than this, tests of their shape and their correlation do not keep their level.
LEAST_RESIDUALS = 200
