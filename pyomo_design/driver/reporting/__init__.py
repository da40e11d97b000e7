"""The log, the history and the checkpoint of a solve."""
