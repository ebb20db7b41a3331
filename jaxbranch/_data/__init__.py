"""From what a chemist keeps to measurements, without JAX. Each stage feeds the next.

grid      the cells of a file or a frame, as they stand (`grid`, `frames`)
table     which rows are the header, the data, or neither (`rows`, `table`)
headers   each header's name, unit and multiplier, and what it means (`headers`, `meanings`)
cells     each cell's number, and a column's numbers in one unit (`cells`, `units`, `columns`)
binding   the part that each column plays for a model (`roles`, `recipes`, `spreads`, `binding`)

Doubt is never settled silently: it is an error or a warning that says where, why and what to do.
"""
