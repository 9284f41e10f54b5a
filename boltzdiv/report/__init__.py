"""The HTML report on a run, and the chart of a sweep.

`data` queries the store, `sentences` and `charts` turn the data into text and pictures, and `page`
puts them into the Jinja templates.
"""
