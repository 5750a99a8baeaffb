"""Motion planning for scenario scripts: footsteps, gaits, terrain and whole-body plans.

A script builds a `TaskSpaceTrajectory` with `stand`, `squat`, `single_step` or `walk`. It may edit
its arrays, and then passes it to `plan`, which solves for a balanced whole-body `Plan`. `plan_walk`
does all of this for a path, and `plan_jumps` for jumps in place.
`stride` and `Clip` give human motions for kinematic playback instead.
"""

from simlab.motion.ankle_sweep import to_ankle_limits
from simlab.motion.clips.clip import Clip
from simlab.motion.clips.joint_names import JointNames
from simlab.motion.commands import random_commands
from simlab.motion.footsteps import alternating_footsteps, footsteps
from simlab.motion.gait import Gait, roll_feet, single_step, swing_arms, walk
from simlab.motion.gait_search import plan_walk
from simlab.motion.jumps import plan_jumps
from simlab.motion.lifting import plan_lift
from simlab.motion.payload import Payload
from simlab.motion.planner import friction_needed, plan, standing_com
from simlab.motion.poses import Pose, standing_pose
from simlab.motion.pushes import Push, horizontal_push, random_pushes, rocking_push
from simlab.motion.reference_motion import ReferenceMotion
from simlab.motion.squat import squat
from simlab.motion.stride import stride
from simlab.motion.terrain import Block, Patch, Terrain
from simlab.motion.trajectory import (
    Plan,
    TaskSpaceTrajectory,
    smooth_window,
    smoothstep,
    stance_width,
    stand,
)
from simlab.support.aliases import add_module_aliases

__all__ = [
    "Block",
    "Clip",
    "Gait",
    "JointNames",
    "Patch",
    "Payload",
    "Plan",
    "Pose",
    "Push",
    "ReferenceMotion",
    "TaskSpaceTrajectory",
    "Terrain",
    "alternating_footsteps",
    "footsteps",
    "friction_needed",
    "horizontal_push",
    "plan",
    "plan_jumps",
    "plan_lift",
    "plan_walk",
    "random_commands",
    "random_pushes",
    "rocking_push",
    "roll_feet",
    "single_step",
    "smooth_window",
    "smoothstep",
    "squat",
    "stance_width",
    "stand",
    "standing_com",
    "standing_pose",
    "stride",
    "swing_arms",
    "to_ankle_limits",
    "walk",
]
add_module_aliases(globals())
