"""The residual modes of layers that separate, for both engines.

`grading` cuts each axis into cells that shrink towards every skin, and `axis` puts spectral
elements on them. `space` solves on their product. `rates` splits a field into parts that decay at
fixed rates, and `layers` joins these steps.
"""
