"""What a column of text means: numbers, dates or names.

`reading` holds the user's settings. Values go through `numerals` and then `sentinels`. Labels go
through `labels`, which tries numbers, then `dates`, and else keeps the text. `meanings` compares
the labels of different columns, and reads times that are numbers with `stamps`. `leads` reads
leads, and `levels` the names of quantiles.
"""
