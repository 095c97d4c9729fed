"""From users' containers to checked cases."""
