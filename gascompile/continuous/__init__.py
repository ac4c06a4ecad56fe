"""An SDE in numbers: paths, exact transitions and stationary laws."""
