"""URDF + description → Body, and its kinematics."""
