"""The paper's settings, and their names here."""

FILTERS = ("bootstrap", "auxiliary")
# With one draw, the Monte Carlo likelihood is the paper's rejection sampling.
LIKELIHOODS = {"analytic": "analytic", "monte-carlo": "rejection"}
PARTICLES = (25, 50, 100, 200, 400)
SCORES = {
    "cross_entropy": "All steps",
    "cross_entropy_events": "Events",
    "cross_entropy_silent": "Silent steps",
}

LARGEST_DELTA = 12.0
RATE_PARTICLES = 100  # in the figure against the rate
PARTICLES_DELTA = 2.5  # in the figure against N

TRIGGER_STEPS = {2.5: 25, 7.5: 80}  # how far p_T is followed, for each Δ of the second study
BOX_TIMES = (0.05, 0.1, 0.25)  # the paper's c: the time to compute one box, in sample periods
