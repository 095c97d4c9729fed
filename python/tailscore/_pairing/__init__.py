"""Deciding which forecast meets which observation."""
