"""The report: a comparison or a ranking as one HTML file, for a reader who will run nothing.

`findings` holds the results and works out where each system stands. `page` puts the sections in
order, and most other files here write one section.
"""
