"""How far to trust a result. Nothing here changes the temperature that is returned.

`figures` is the record that every route fills in, and `modal` fills it in for a sum of modes.
`model_error` sizes and places what the case does not explain, `holdout` tests a result on readings
that were hidden from it, and `warnings` puts the doubts into the user's words.
"""
