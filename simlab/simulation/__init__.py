"""Simulation of a scenario's ground truth, with a physics engine or by kinematic playback.

A `Scenario` builds a `Scene`. `runner.run_physics` simulates the scene with one of the engines in
`bullet` and `mujoco`, and `playback.kinematic_playback` plays its plan without dynamics. Both return
a `Truth`, which `truth_cache` can store on disk.
"""
