"""The estimator `centroidal-kf` of the centre of mass, the angular momentum and the external force."""
