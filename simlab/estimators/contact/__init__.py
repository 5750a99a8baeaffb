"""The contact detectors, which tell estimators which feet are on the ground."""
