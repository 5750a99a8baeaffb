"""The settings of a motion-tracking policy, and the defaults of those that it does not state."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from simlab.bodies.body import Body
from simlab.control.policy_file import REFERENCE_TERMS, TERMS, ObservationTerm, PolicySpec
from simlab.support.arrays import Array

DEFAULT_RATE_HZ = 50.0
# BeyondMimic derives each joint's gains from its armature I, as kp = I ω² and kd = 2 ζ I ω, and its
# action scale from its torque limit τ, as 0.25 τ / kp. mjlab and holosoma use the same rules.
_NATURAL_FREQUENCY, _DAMPING_RATIO = 2 * np.pi * 10, 2.0
_TORQUE_FRACTION_PER_ACTION = 0.25
_RULE_TOLERANCE = 0.02  # This is relative. Exported numbers have only about three digits.
_TYPICAL_ARMATURE = 0.01  # kg·m², for a joint whose gains do not follow the rule


class TrackingSpec(PolicySpec):
    """The policy file of a motion-tracking policy, completed from the network's metadata."""

    accepted_terms: ClassVar[tuple[str, ...]] = (
        *(term for term in TERMS if term != "command"),
        *REFERENCE_TERMS,
    )

    rate_hz: Annotated[float, Field(ge=1, le=1000)] = DEFAULT_RATE_HZ
    """The rate at which the network is called, and at which the reference advances a frame (Hz)."""
    anchor: str
    """The link whose pose the policy compares with the reference, such as `torso_link`."""
    motion: str | None = None
    """The path of the reference motion's CSV or NPZ file, relative to the policy file. By default
    the network returns the reference."""
    motion_rate_hz: Annotated[float, Field(ge=1, le=1000)] | None = None
    """The frame rate of `motion` (Hz). An NPZ file with the array `fps` does not need it."""
    motion_joints: tuple[str, ...] | None = None
    """The order of the joints in `motion`, if that file does not name them. The default is
    `sdk_joints` for a CSV file, and `joints` for an NPZ file."""
    deploy_config: str | None = None
    """The path of a `deploy.yaml` of Unitree RL Lab, from which the other keys are read."""
    sdk_joints: tuple[str, ...] | None = None
    """The joints in the order of the robot's SDK, to which `deploy_config` refers by index."""

    @model_validator(mode="after")
    def _check_tracking_keys(self) -> Self:
        if self.start_angles is not None:
            raise ValueError("start_angles: the robot starts in the reference's first pose")
        if self.scripted:
            raise ValueError("scripted: a motion-tracking policy cannot be scripted")
        for key in ("motion_rate_hz", "motion_joints"):
            if getattr(self, key) is not None and self.motion is None:
                raise ValueError(f"{key} describes the file `motion`, which is not given")
        return self


def apply_defaults(spec: TrackingSpec, body: Body) -> tuple[TrackingSpec, list[str]]:
    """Choose the settings that a policy does not state.

    Returns:
        The completed settings, and a phrase that describes each choice.
    """
    changes: dict[str, Any] = {}
    choices = []
    if "rate_hz" not in spec.model_fields_set:
        choices.append(f"`rate_hz` is {spec.rate_hz:g}")
    if "armature" not in spec.model_fields_set:
        armature, origin = _infer_armature(spec)
        changes["armature"] = tuple(armature.tolist())
        choices.append(f"`armature` is {origin}")
    if spec.torque_limits is None:
        limits = _infer_torque_limits(spec, body)
        if limits is None:
            choices.append("`torque_limits` are those of the robot's model")
        else:
            changes["torque_limits"] = tuple(limits.tolist())
            choices.append("`torque_limits` are 4 × kp × action scale, by BeyondMimic's rule")
    if any(map(_lacks_velocity_frame, spec.observations)):
        frame = _default_velocity_frame(body)
        changes["observations"] = tuple(
            term.model_copy(update={"frame": frame}) if _lacks_velocity_frame(term) else term
            for term in spec.observations
        )
        choices.append(f"the `frame` of `linear_velocity` is `{frame}`")
    return spec.model_copy(update=changes), choices


def _infer_armature(spec: TrackingSpec) -> tuple[Array, str]:
    """Return each driven joint's armature (kg·m²), and a phrase that says where it comes from."""
    kp, kd = (np.broadcast_to(gain, len(spec.joints)) for gain in (spec.kp, spec.kd))
    from_kp = kp / _NATURAL_FREQUENCY**2
    from_kd = kd / (2 * _DAMPING_RATIO * _NATURAL_FREQUENCY)
    # Both gains give the same armature only if they were derived from it.
    follows_rule = np.isclose(from_kp, from_kd, rtol=_RULE_TOLERANCE, atol=0) & (kp > 0)
    by_rule = "kp / (2π × 10 Hz)², by BeyondMimic's rule"
    guess = f"a guess of {_TYPICAL_ARMATURE:g} kg·m²"
    if follows_rule.all():
        origin = by_rule
    elif follows_rule.any():
        origin = f"{guess} for {np.sum(~follows_rule)} of the joints, and otherwise {by_rule}"
    else:
        origin = guess
    return np.where(follows_rule, from_kp, _TYPICAL_ARMATURE), origin


def _infer_torque_limits(spec: TrackingSpec, body: Body) -> Array | None:
    """Return the torque limits (N·m) from which the action scales were derived, if they were.

    The evidence is that the rule reproduces the model's limits for most joints. It may differ for the
    others, as for the G1's ankles, which are trained with 50 N·m although its URDF states 35 N·m.
    """
    in_model = np.array([body.joints[body.joint(name)].effort for name in spec.joints])
    torque_per_action = np.abs(np.multiply(spec.kp, spec.action_scale))
    by_rule = np.broadcast_to(torque_per_action / _TORQUE_FRACTION_PER_ACTION, in_model.shape)
    agrees = np.isclose(by_rule, in_model, rtol=_RULE_TOLERANCE)
    if agrees.mean() <= 0.5 or not by_rule.all():
        return None
    return np.where(agrees, in_model, by_rule)


def _lacks_velocity_frame(term: ObservationTerm) -> bool:
    return term.term == "linear_velocity" and "frame" not in term.model_fields_set


def _default_velocity_frame(body: Body) -> str:
    """Return the IMU's frame if it is on the base link and has the base's axes, or else the base.

    mjlab measures the linear velocity at such an IMU. Isaac Lab measures it at the base link's centre
    of mass, which on the G1 is nearer to the IMU than to the link's origin.
    """
    link, pose = body.mount("imu")
    has_base_axes = link == 0 and np.allclose(pose[:3, :3], np.eye(3), atol=1e-3)
    return "imu" if has_base_axes else "base"
