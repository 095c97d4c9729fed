"""Reading files, and deciding which forecast meets which observation."""
