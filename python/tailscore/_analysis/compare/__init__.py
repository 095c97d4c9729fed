"""Which system is better, where, and how sure we can be."""
