"""From what a chemist keeps to measurements, without JAX. Each stage feeds the next.

grid     the cells of a file or a frame, as they stand: `grid`, `frames`
table    which rows are the header, the data, or neither: `rows`, `head`, `table`
headers  each header's parts, and what they mean: `headers`, `meanings`, `titles`
cells    each cell's number, and a column's numbers in one unit: `cells`, `units`, `columns`
binding  the part that each column plays for a model: `choices`, `assignment`, `conditions`,
         `recipes`, `spreads`, `labels`, `binding`

`reading` runs them in order, and `study` joins and selects from what they give.

Doubt is never settled silently: it is an error or a warning that says where, why and what to do.
"""
