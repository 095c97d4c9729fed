"""Reading fields that are more than a name: those with a selection, a placeholder or a function.

`_data/parsing/fields.py` parses them. `tables` and `grids` then present each as an ordinary column
or variable, so that the join needs to know nothing of these spellings. Both compute with
`functions`.
"""
