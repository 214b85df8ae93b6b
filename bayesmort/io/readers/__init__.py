"""The stages behind `read`.

`finding` finds files, `registry` has a format turn each into sheets, `blocks` finds their tables, and `columns` matches
the headings. For counts, `layout` says what each column holds, `labelling` labels each number, and `tables` lists them,
while `accounting` sees that none is lost. `data.assembling` joins the tables into one panel.
"""
