"""From what a chemist keeps to named columns of numbers, without JAX. Each step feeds the next.

grid     the cells of a file or a frame, as they stand: `grid`, `delimited`, `markup`, `workbooks`
layout   which rows are the header, the data, or neither: `place`, `rows`, `header_rows`, `layout`
headers  each header's parts, and what they mean: `headers`, `vocabulary`, `words`
roles    the part that each column plays: `roles`, `choices`, `shares`, `copolymer`, `rivals`
numbers  a cell's number, and a column's in one unit: `cells`, `units`, `times`, `columns`
columns  the conditions (`settings`, `recipes`, `moles`, `conversions`, `monomer_left`, `in_situ`),
         `runs`, `uncertainties` and `labels`
checks   what the model lacks, and what the numbers speak against: `needs`, `trends`, `refusal`

From the roles on, the steps share one `Reader`. It knows the headers in its vocabulary, and the
user's `Request` tells it the rest. Doubt is never settled silently: it is an error or a warning
that says where, why and what to do.
"""
