"""A motion-tracking policy, which is loaded from an ONNX file or from a policy file."""

import hashlib
from pathlib import Path
from typing import Any

from simlab.bodies.body import Body
from simlab.control.network import Network
from simlab.control.onnx_checks import parse_safe_model
from simlab.control.policy_file import NETWORK_LIMIT, POLICY_VERSION, TORCH_SUFFIXES, Policy
from simlab.control.tracking_controller import TrackingController
from simlab.control.tracking_spec import TrackingSpec
from simlab.errors import InputError
from simlab.support.config import check_version, read_toml, reject_unknown_keys, validate
from simlab.support.files import check_readable
from simlab.support.messages import join_words
from simlab.support.paths import PathLike
from simlab.tracking.deploy_config import read_deploy_config
from simlab.tracking.embedded_motion import FRAME_INPUT, has_embedded_motion, read_embedded_motion
from simlab.tracking.metadata import Metadata
from simlab.tracking.motion_files import read_motion_file

_REQUIRED_KEYS = ("joints", "default_angles", "kp", "kd", "action_scale", "anchor", "observations")


class TrackingPolicy(Policy):
    """A motion-tracking policy with its reference motion.

    The settings come from the network's metadata. A `deploy.yaml` that the policy file names replaces
    them, and the policy file's own keys replace both.

    Args:
        path: An ONNX file that describes itself, as BeyondMimic and mjlab export it, or a policy file.

    Attributes:
        spec: The settings from all sources.
        joints: The names of all joints that the policy drives or observes.
        digest: A hash of the settings, the network and the reference motion.
    """

    spec: TrackingSpec
    is_motion = True

    def __init__(self, path: PathLike) -> None:
        self.path = path = Path(path)
        table = self._read_policy_file()
        self._network_path = self._resolve_path(table, "network")
        check_readable(self._network_path, NETWORK_LIMIT)
        self._network_data = self._network_path.read_bytes()
        where = str(self._network_path)
        model = parse_safe_model(self._network_data, where)
        metadata = Metadata({entry.key: entry.value for entry in model.metadata_props}, where)
        if "deploy_config" in table:
            table |= self._read_deploy_config(table)
        table |= metadata.settings(overridden=table)
        self._check_for_missing_keys(table, has_embedded_motion(model))
        self.spec = spec = validate(TrackingSpec, table, path)
        self._check_network()

        settings = spec.model_dump_json(
            exclude={"network", "motion", "deploy_config"}, exclude_unset=True
        )
        digest = hashlib.sha256(settings.encode() + self._network_data)
        if spec.motion is None:
            self._frames = read_embedded_motion(model, self.network(), metadata, spec, where)
        else:
            self._frames = read_motion_file(path.parent / spec.motion, spec)
            digest.update((path.parent / spec.motion).read_bytes())
        self.digest = digest.hexdigest()
        self.joints = spec.used_joints

    @property
    def referenced_files(self) -> dict[str, Path]:
        """The other files that were read, under the keys that name them."""
        names = {key: getattr(self.spec, key) for key in ("network", "motion", "deploy_config")}
        paths = {key: self.path.parent / name for key, name in names.items() if name}
        return {key: path for key, path in paths.items() if path != self.path}

    def network(self, other: PathLike | None = None) -> Network:
        """Return a new instance of the network, with a recurrent state of zero.

        Args:
            other: Another ONNX file to load instead. The path is relative to the policy file.
        """
        if other is None:
            return Network(self._network_data, str(self._network_path), FRAME_INPUT)
        return super().network(other)

    def controller(self, body: Body) -> TrackingController:
        """Return a new controller that runs this policy. Use each one for only one simulation.

        Args:
            body: The robot. The policy's joints must be unlocked.
        """
        return TrackingController(body, self, self._frames)

    def _read_policy_file(self) -> dict[str, Any]:
        """Return the keys of the policy file. For a network alone, the only key is its name."""
        if self.path.suffix.lower() in (".onnx", *TORCH_SUFFIXES):
            return {"network": self.path.name}
        if self.path.suffix.lower() in (".yaml", ".yml"):
            raise InputError(
                f"{self.path}: give a policy file in TOML, which names this file as `deploy_config`."
            )
        table = read_toml(self.path)
        check_version(table.pop("format_version", 1), POLICY_VERSION, self.path)
        try:
            reject_unknown_keys(TrackingSpec, table)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        return table

    def _resolve_path(self, table: dict[str, Any], key: str) -> Path:
        if not isinstance(table.get(key), str):
            raise InputError(f"{self.path}: {key}: this key must give the path of a file.")
        return self.path.parent / str(table[key])

    def _read_deploy_config(self, table: dict[str, Any]) -> dict[str, Any]:
        sdk_joints = table.get("sdk_joints")
        if not isinstance(sdk_joints, list):
            raise InputError(
                f"{self.path}: sdk_joints: a deploy.yaml does not name the joints, so list them here "
                "in the order of the robot's SDK."
            )
        return read_deploy_config(self._resolve_path(table, "deploy_config"), sdk_joints, table)

    def _check_for_missing_keys(self, table: dict[str, Any], has_own_motion: bool) -> None:
        """Raise one error that lists every required setting that no source gives."""
        required = _REQUIRED_KEYS if has_own_motion else (*_REQUIRED_KEYS, "motion")
        missing = [f"`{key}`" for key in required if key not in table]
        if not missing:
            return
        if self.path == self._network_path:
            raise InputError(
                f"{self.path}: this file does not state {join_words(missing)}. Write a policy file "
                f'in TOML with network = "{self.path.name}" and what is missing, and give that file '
                "as the policy."
            )
        raise InputError(
            f"{self.path}: add {join_words(missing)}, which {self._network_path.name} does not state."
        )
