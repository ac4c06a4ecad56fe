"""Published experiments, a module for each, and the Monte Carlo harness that they share."""

STUDIES = (
    "conditional",
    "diffusion-limit",
    "finite-sample",
    "kl-maps",
    "local-improvement",
    "pseudo-true",
    "qaml",
    "survey",
)
