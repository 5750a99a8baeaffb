"""Motion-capture clips, from a BVH file to a plan for kinematic playback.

`bvh` reads the file, `joint_names` finds the limbs of its skeleton, and `capture` converts their motion
to SI units. `clip` retargets that motion to a human model with the help of the other modules.
"""
