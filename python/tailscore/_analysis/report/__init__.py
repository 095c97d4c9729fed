"""The report: a comparison or a ranking as one HTML file, for a reader who will run nothing.

`findings` divides a result into its variables and areas, and works out where each system stands.
`page` puts the sections in order, and most other files here write one or a few sections.
"""
