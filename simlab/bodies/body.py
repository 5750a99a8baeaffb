"""The class `Body`, which is the model of a robot or a human."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from simlab.bodies.centroidal import LinkInertias, compute_centroidal_state
from simlab.bodies.contact_shapes import build_contact_shapes
from simlab.bodies.description import BodyDescription
from simlab.bodies.hands import HANDS, add_hand_frames, find_hand_links
from simlab.bodies.kinematics import build_kinematic_tree, relative_motion
from simlab.bodies.reduction import SOLES as SOLES
from simlab.bodies.reduction import locate_merged_links, reduce_body_model
from simlab.bodies.urdf import Urdf
from simlab.bodies.urdf_writer import write_urdf
from simlab.errors import InputError, unknown_name
from simlab.lie import se3
from simlab.records.motion import GRAVITY, CentroidalState, Motion
from simlab.support.aliases import keeps_released_members
from simlab.support.arrays import Array, require_shape, rotate

MIN_LEG_JOINTS = 5  # A leg with fewer joints cannot place its foot.


@keeps_released_members
class Body:
    """A robot or a human, as `load_body` returns it.

    The model is reduced: only the joints that matter for estimation move, and the others are locked. A
    frame is referred to by its name in the URDF, or by one of the roles `base`, `imu`, `left_sole` and
    `right_sole`. If the description names the hands, `left_hand` and `right_hand` are roles too.

    Args:
        description: The base, the IMU, the soles and the posture, which a URDF does not define.
        urdf: The complete model.
        where: The source of the description, for error messages.
        folder: The folder to which the model's mesh paths are relative.

    Attributes:
        name: The name of the body in results.
        kind: Either `robot` or `human`.
        mass: The total mass (kg).
        joint_names: The names of the moving joints, in the order of all joint arrays.
        lower: The lower limit of each joint (rad).
        upper: The upper limit of each joint (rad).
        posture: The joint angles of the standing posture (rad).
        sole_vertices: The corners of each sole in its own frame (m), of shape (2, 4, 3). Their order
            is front left, front right, rear left, rear right.
        link_names: The names of the moving links, which are the base and then each joint's link.
        contacts: The spheres and capsules with which links can touch the ground, as a tuple of
            `ContactShape`. The soles are not among them. It is empty unless the description has some.
        model: The reduced model.
        description: The description that belongs to the reduced model.
    """

    def __init__(self, description: BodyDescription, urdf: Urdf, where: str, folder: Path) -> None:
        self.description, self.model = reduce_body_model(description, urdf, where)
        self._unreduced = description, urdf, where
        self.name, self.kind, self.folder = description.name, description.kind, folder
        self.mass = sum(link.mass for link in self.model.links.values())
        if self.mass <= 0:
            raise InputError(f"{urdf.source}: the total mass is zero; links need <inertial> tags.")
        self.joints = [joint for joint in self.model.joints.values() if joint.movable]
        self.joint_names = [joint.name for joint in self.joints]
        self.link_names = [self.model.root, *(joint.child for joint in self.joints)]
        self.lower = np.array([joint.lower for joint in self.joints])
        self.upper = np.array([joint.upper for joint in self.joints])
        self._reference_positions = np.array([joint.drawn for joint in self.joints])
        self.posture = np.array([self.description.posture[name] for name in self.joint_names])

        self.tree, names = build_kinematic_tree(add_hand_frames(self.model, self.description.hands))
        self.frames = {name: index for index, name in enumerate(names)}
        feet = self.description.feet
        roles = {"base": self.description.base, "imu": self.description.imu.frame}
        roles.update(zip(SOLES, (feet.left.frame, feet.right.frame), strict=True))
        self.frames |= {role: self.frames[name] for role, name in roles.items()}
        # A sole's `x` is (rear, front) and its `y` is (right, left), so both are reversed here.
        corners = [product(sole.x[::-1], sole.y[::-1], [0]) for sole in (feet.left, feet.right)]
        self.sole_vertices = np.array([list(of_sole) for of_sole in corners])
        self.sole_radii = np.array([feet.left.radius, feet.right.radius])
        self.contacts = build_contact_shapes(
            description.contacts, self.description.contacts, self.link_names
        )

    def __repr__(self) -> str:
        return f"<Body {self.name}: {len(self.joints)} joints, {self.mass:.1f} kg>"

    @property
    def weight(self) -> float:
        """The total weight (N)."""
        return self.mass * GRAVITY

    @property
    def full_model(self) -> Urdf:
        """The model as it was loaded, before the joints that do not move were locked."""
        _, urdf, _ = self._unreduced
        return urdf

    @cached_property
    def urdf(self) -> str:
        """The text of the reduced model as a URDF without meshes."""
        links = {name: replace(link, visuals=()) for name, link in self.model.links.items()}
        return write_urdf(replace(self.model, links=links), self.name)

    def pinocchio(self) -> Any:
        """Build a Pinocchio model with a floating base, whose joints are in this body's order."""
        import pinocchio as pin

        model = pin.Model()
        free_flyer = model.addJoint(0, pin.JointModelFreeFlyer(), pin.SE3.Identity(), "")
        joint_of = {self.model.root: free_flyer}  # This is the Pinocchio joint of each link.
        for joint in self.joints:
            slides = joint.kind == "prismatic"
            kind = pin.JointModelPrismaticUnaligned if slides else pin.JointModelRevoluteUnaligned
            parent, origin = joint_of[joint.parent], pin.SE3(joint.origin)
            joint_of[joint.child] = model.addJoint(parent, kind(joint.axis), origin, joint.name)
        for name, index in joint_of.items():
            link = self.model.links[name]
            inertia = pin.Inertia(link.mass, link.centre, link.inertia)
            model.appendBodyToJoint(index, inertia, pin.SE3.Identity())
        for name in self.frames:
            link_index, pose = self.mount(name)
            # Pinocchio's joint 0 is the world, so its indices are one higher than those of the
            # links.
            model.addFrame(pin.Frame(name, link_index + 1, pin.SE3(pose), pin.FrameType.OP_FRAME))
        return model

    def with_unlocked_joints(self, joints: Sequence[str], where: str = "") -> "Body":
        """Return this body with additional moving joints.

        Args:
            joints: The names of the joints in the URDF.
            where: The source of the names, for error messages.
        """
        if set(joints) <= set(self.joint_names):
            return self
        description, urdf, source = self._unreduced
        movable = [name for name, joint in urdf.joints.items() if joint.movable]
        for name in joints:
            if name not in movable:
                raise unknown_name(f"joint of {self.name}", name, movable, where)
        changed = description.model_copy(update={"joints": (*description.joints, *joints)})
        return Body(changed, urdf, source, self.folder)

    def with_imus(self, imus: Sequence[str], where: str = "") -> "Body":
        """Return this body with only some of its suit's IMUs.

        Args:
            imus: The names of the IMUs in `suit`.
            where: The source of the names, for error messages.
        """
        for name in imus:
            if name not in self.suit:
                raise unknown_name(f"IMU of {self.name}'s suit", name, self.suit, where)
        if set(imus) == self.suit.keys():
            return self
        description, urdf, source = self._unreduced
        suit = {name: frame for name, frame in self.suit.items() if name in imus}
        changes = {"suit": suit, "joints": tuple(self.joint_names)}
        return Body(description.model_copy(update=changes), urdf, source, self.folder)

    def require_hands(self, purpose: str) -> None:
        """Raise an `InputError` unless the body has the frames `left_hand` and `right_hand`.

        Args:
            purpose: What needs the hands, such as "the scenario carrying", for the error message.
        """
        if self.description.hands is None:
            raise InputError(
                f"{purpose} needs hand frames, but the description of {self.name} names none. Add "
                'the tables [hands.left] and [hands.right] to it, each with frame = "LINK".'
            )

    def require_contact_shapes(self, purpose: str) -> None:
        """Raise an `InputError` unless the body has contact shapes, on which it can lie.

        Args:
            purpose: What needs the shapes, such as "the scenario fall-recovery", for the error message.
        """
        if not self.contacts:
            raise InputError(
                f"{purpose} needs contact shapes, but the description of {self.name} has none, so only "
                "its soles collide with the ground. Use a body such as g1-29dof, or add the table "
                "[contacts], which `simlab robot` derives from a model whose meshes it can read."
            )

    def hand_of(self, link: str) -> int | None:
        """Return 0 if a link is part of the left hand, 1 for the right hand, and otherwise None.

        A hand consists of the link that its description names, and of all links beyond that one.

        Args:
            link: The name of a link of `full_model`, or a frame's name or role.
        """
        return next((hand for hand, links in enumerate(self._hand_links) if link in links), None)

    @cached_property
    def _hand_links(self) -> list[set[str]]:
        description, urdf, _ = self._unreduced
        return find_hand_links(description, urdf)

    def frame(self, name: str) -> int:
        """Return the index of a frame.

        Args:
            name: The frame's name or role.
        """
        if name not in self.frames:
            if name in HANDS:
                self.require_hands(f"the role {name}")
            raise unknown_name("frame", name, self.frames, f"body {self.name}")
        return self.frames[name]

    def joint(self, name: str) -> int:
        """Return the column of a joint in joint arrays.

        Args:
            name: The joint's name in the URDF.
        """
        if name not in self.joint_names:
            raise unknown_name("joint", name, self.joint_names, f"body {self.name}")
        return self.joint_names.index(name)

    def mount(self, frame: str) -> tuple[int, Array]:
        """Return the index of the moving link that carries a frame, and the frame's 4×4 pose on it.

        The base has the index 0.

        Args:
            frame: The frame's name or role, or the name of any link of `full_model`.
        """
        description, urdf, _ = self._unreduced
        if frame not in self.frames and frame in urdf.links:
            link, pose = locate_merged_links(description, urdf, self.joint_names, [frame])[frame]
            return self.frames[link], pose
        index = self.frame(frame)
        # The moving links are the first frames. Every later frame is fixed directly to one of them.
        if index <= len(self.joints):
            return index, np.eye(4)
        tree = self.tree
        return int(tree.parent[index]), se3.element(tree.rotation[index], tree.offset[index])

    def leg(self, foot: int) -> Array:
        """Return the indices of the joints between the base and a sole.

        Args:
            foot: 0 for the left foot, or 1 for the right.
        """
        return np.flatnonzero(self.tree.is_moved_by[self.frame(SOLES[foot])])

    @cached_property
    def leg_joint_indices(self) -> list[Array]:
        """The indices of the joints that move only the left sole, and of those for only the right."""
        return [np.setdiff1d(self.leg(foot), self.leg(1 - foot)) for foot in (0, 1)]

    def sole_points(self, rotations: Array) -> Array:
        """Return `sole_vertices`, with those of a ball foot moved to the ball's lowest point.

        Args:
            rotations: The world orientations of the two soles, of shape (..., 2, 3, 3).
        """
        # The ball's centre is one radius up the sole's z, and its lowest point is one radius below
        # that. The last row of a rotation is the world's up direction in the sole's axes.
        to_lowest_point = self.sole_radii[:, None] * (np.array([0, 0, 1]) - rotations[..., 2, :])
        return self.sole_vertices + to_lowest_point[..., None, :]

    @cached_property
    def rolling_soles(self) -> Array:
        """Whether each leg lacks the ankle roll joint that would keep its sole flat."""
        jacobians = np.empty((1, 2, 6, len(self.joints)))
        is_rolling = np.zeros(2, dtype=bool)
        self.kinematics(SOLES, self.posture[None], jacobian=jacobians)
        for foot, leg in enumerate(self.leg_joint_indices):
            if len(leg) == MIN_LEG_JOINTS:
                # Five joints span only five of the six directions of the sole's twist. The last
                # left singular vector of the Jacobian is the direction that they cannot produce.
                U, _, _ = np.linalg.svd(jacobians[0, foot][:, leg])
                missing_rotation = U[3:, -1]
                # The ankle roll joint is lacking if that rotation is mostly about the x axis.
                is_rolling[foot] = np.argmax(np.abs(missing_rotation)) == 0
        return is_rolling

    def kinematics(
        self,
        frames: Sequence[str],
        positions: Array,
        velocities: Array | None = None,
        reference: str = "base",
        jacobian: Array | None = None,
    ) -> Motion:
        """Compute the motion of some frames relative to another, with shapes (time, frame, ...).

        Args:
            frames: The names or roles of the frames.
            positions: The joint positions (rad), of shape (time, joint).
            velocities: The joint velocities (rad/s), of the same shape. The default is zero.
            reference: The frame relative to which, and in whose axes, the motion is expressed.
            jacobian: An array of shape (time, frame, 6, joint) that receives each frame's Jacobian in
                that frame's own axes, with the linear rows first.
        """
        shape = (len(positions), len(self.joints))
        positions = require_shape(positions, shape, "positions")
        velocities = np.zeros(shape) if velocities is None else velocities
        velocities = require_shape(velocities, shape, "velocities")
        if jacobian is not None:
            require_shape(jacobian, (shape[0], len(frames), 6, shape[1]), "jacobian")
        indices = [self.frame(name) for name in frames]
        return relative_motion(
            self.tree, positions, velocities, indices, self.frame(reference), jacobian
        )

    def centre_of_mass(self, positions: Array) -> Array:
        """Return the centre of mass (m) in the base's frame, of shape (time, 3).

        Args:
            positions: Joint positions (rad), of shape (time, joint).
        """
        links = [link for link in self.model.links.values() if link.mass]
        frames = self.kinematics([link.name for link in links], positions)
        centres_in_links = np.array([link.centre for link in links])
        centres = frames.position + rotate(frames.rotation, centres_in_links)
        return np.array([link.mass for link in links]) @ centres / self.mass

    def centroidal_state(
        self, base: Motion, positions: Array, velocities: Array
    ) -> CentroidalState:
        """Compute this model's centre of mass, its velocity and the angular momentum about it.

        Args:
            base: The motion of the base frame in the world, with the leading shape (time,). Both of
                its velocities are in world axes.
            positions: The joint positions (rad), of shape (time, joint).
            velocities: The joint velocities (rad/s), of the same shape.
        """
        return compute_centroidal_state(self.tree, self._link_inertias, base, positions, velocities)

    @cached_property
    def _link_inertias(self) -> LinkInertias:
        return LinkInertias.from_links([self.model.links[name] for name in self.link_names])

    @cached_property
    def suit(self) -> dict[str, str]:
        """The frame of each of the suit's IMUs by name, with the one on the base first.

        If the description lists none, there is one on the base, on each foot and on each long link.
        """
        if listed := self.description.suit:
            # The base is link 0. The sort is stable, so the other IMUs keep their order.
            names = sorted(listed, key=lambda name: self.mount(listed[name])[0] > 0)
            return {name: listed[name] for name in names}
        chosen = {self.link_names[self.mount(frame)[0]] for frame in ("base", "imu", *SOLES)}
        for joint in self.joints:
            # A link is long if it carries a joint that is over 0.22 leg lengths from its origin.
            if np.linalg.norm(joint.origin[:3, 3]) > 0.22 * self.leg_length:
                chosen.add(joint.parent)
        return {name: name for name in self.link_names if name in chosen}

    @cached_property
    def coupling(self) -> tuple[Array, Array]:
        """The A and b for which q = A z + b, where z holds the joints that mimic no other joint."""
        leaders = [joint.name for joint in self.joints if not joint.mimics]
        ratios = np.zeros((len(self.joints), len(leaders)))
        for row, joint in zip(ratios, self.joints, strict=True):
            row[leaders.index(joint.mimics or joint.name)] = joint.ratio
        return ratios, np.array([joint.offset for joint in self.joints])

    @cached_property
    def standing_rotation(self) -> Array:
        """The base's orientation when it stands in its posture on level ground, facing +x."""
        return self.kinematics(["base"], self.posture[None], reference=SOLES[0]).rotation[0, 0]

    @cached_property
    def standing_imu_rotation(self) -> Array:
        """The IMU's orientation when the body stands in its posture on level ground, facing +x."""
        return self.kinematics(["imu"], self.posture[None], reference=SOLES[0]).rotation[0, 0]

    @cached_property
    def leg_length(self) -> float:
        """The height of the leg's first joint above the sole (m), in the reference configuration."""
        hip = self.joints[self.leg(0)[0]].child
        hip_in_sole = self.kinematics([hip], self._reference_positions[None], reference=SOLES[0])
        return float(abs(hip_in_sole.position[0, 0, 2]))
