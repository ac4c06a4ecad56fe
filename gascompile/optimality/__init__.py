"""Whether an update brings the model closer to a true density."""
