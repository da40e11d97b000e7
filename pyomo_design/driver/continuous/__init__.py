"""A continuous design space: moving and merging points."""
