"""The residual modes of layers that separate, for both engines.

`cells` chooses the cells along each axis: by `grading` they shrink towards every skin, and by
`fields` they resolve the user's fields. `axis` puts spectral elements on them, and `space` solves
on the product of the axes. `rates` splits a field into parts that decay at fixed rates. `layers`
joins these steps.
"""
