"""Whole-body estimation from an inertial suit and sensorised shoes (thesis, chapter 7)."""
