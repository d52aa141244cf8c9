"""A fit to a record: a few sensors, read over time.

`design` sets the readings against one trial body, `explanations` gives that the statistical model's
terms, and `objective` scores it. `valleys` runs the search from several beginnings, `uncertainty`
says how well its optimum is known, and `estimate` draws the conclusions.
"""
