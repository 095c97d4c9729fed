"""A comparison as one HTML file that can be sent to someone who will not run anything."""
