"""The compiled core of the Kalman filters: algebra, state, prediction, anchors and landmarks."""
