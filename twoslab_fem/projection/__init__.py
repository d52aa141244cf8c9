"""From later data to the earlier field, by the cut-off projection. `pipeline` runs its steps."""
