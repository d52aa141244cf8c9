"""From later data to the earlier field, in five steps. `pipeline` is the table of contents."""
