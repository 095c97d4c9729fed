"""Murphy diagrams: the mean elementary score at each decision threshold."""
