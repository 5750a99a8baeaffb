"""Planning of human motions for kinematic playback.

`planner` turns a rough `MotionDraft` into a `Playback`. It removes foot skate, makes the legs reach the
feet, makes flight phases ballistic, and distributes the ground reaction forces.
"""
