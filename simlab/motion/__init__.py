"""Footsteps, centre-of-mass plans and whole-body inverse kinematics, for scenario scripts."""

from simlab.motion.balance import plan
from simlab.motion.footsteps import footsteps
from simlab.motion.gait import Gait, walk
from simlab.motion.moves import Moves, Plan, ease, fade, stance_width, stand
from simlab.motion.terrain import Block, Patch, Terrain

__all__ = [
    "Block",
    "Gait",
    "Moves",
    "Patch",
    "Plan",
    "Terrain",
    "ease",
    "fade",
    "footsteps",
    "plan",
    "stance_width",
    "stand",
    "walk",
]
