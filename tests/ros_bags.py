"""A simulated walk as a bag that a robot would record. It is written with rosbags, not with simlab."""

import numpy as np
import tomli_w
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from tabled import Tables, quietly

import simlab

MAP = {
    "body": "icub",
    "imu": {"topic": "/imu"},
    "encoders": {"topic": "/joints"},
    "feet": {"topics": ["/left", "/right"]},
    "truth": {"topic": "/pose"},
}


class Bag(dict):
    """A list of (time, message) for each topic, initially filled with the walk in `tables`."""

    def __init__(self, tables, ros=2):
        self.tables, self.ros, self.kinds = tables, ros, {}
        self.store = get_typestore(Stores.ROS1_NOETIC if ros == 1 else Stores.ROS2_HUMBLE)
        if ros == 1:
            definition = "geometry_msgs/TransformStamped[] transforms"
            self.store.register(get_types_from_msg(definition, "tf2_msgs/msg/TFMessage"))
        self.put("/imu", "imu", lambda t, row: self.imu(t, row[:3], row[3:]))
        self.put("/joints", "encoders", lambda t, q: self.joints(t, tables.joints, q[:12], q[12:]))
        self.put("/left", "feet", lambda t, row: self.wrench(t, row[0]))
        self.put("/right", "feet", lambda t, row: self.wrench(t, row[1]))
        self.put(
            "/pose", "truth", lambda t, row: self.new("PoseStamped", self.header(t), self.pose(row))
        )

    def put(self, topic, name, message):
        self[topic] = [(row[0], message(row[0], row[1:].copy())) for row in self.tables[name]]

    def new(self, kind, *fields):
        if kind not in self.kinds:
            self.kinds[kind] = next(
                v for k, v in self.store.types.items() if k.endswith(f"/{kind}")
            )
        return self.kinds[kind](*fields)

    def header(self, t, frame="world"):
        stamp = self.store.types["builtin_interfaces/msg/Time"](*divmod(round(t * 1e9), 10**9))
        return self.new("Header", *[0] * (self.ros == 1), stamp, frame)

    def pose(self, row):
        return self.new("Pose", self.new("Point", *row[:3]), self.new("Quaternion", *row[3:]))

    def imu(self, t, acc, gyr):
        parts = [self.new("Quaternion", 0, 0, 0, 1), *(self.new("Vector3", *v) for v in (gyr, acc))]
        return self.new("Imu", self.header(t), *(x for each in parts for x in (each, np.zeros(9))))

    def joints(self, t, names, position, velocity):
        return self.new("JointState", self.header(t), names, position, velocity, np.zeros(0))

    def wrench(self, t, force):
        wrench = self.new("Wrench", self.new("Vector3", 0, 0, force), self.new("Vector3", 0, 0, 0))
        return self.new("WrenchStamped", self.header(t), wrench)

    def odometry(self, t, row, covariance, twist=((0, 0, 0), (0, 0, 0))):
        twist = self.new("Twist", *(self.new("Vector3", *each) for each in twist))
        pose = self.new("PoseWithCovariance", self.pose(row), covariance.ravel())
        twist = self.new("TwistWithCovariance", twist, np.zeros(36))
        return self.new("Odometry", self.header(t), "base", pose, twist)

    def transform(self, t, parent, child, row):
        parts = self.new("Vector3", *row[:3]), self.new("Quaternion", *row[3:])
        edge = self.new(
            "TransformStamped", self.header(t, parent), child, self.new("Transform", *parts)
        )
        return self.new("TFMessage", [edge])

    def write(self, **sections):
        """Write the bag and its log map, and return their paths."""
        folder = self.tables.folder.parent
        path = folder / f"{len(list(folder.iterdir()))}{'.bag' * (self.ros == 1)}"
        encode = self.store.serialize_ros1 if self.ros == 1 else self.store.serialize_cdr
        with rosbag1.Writer(path) if self.ros == 1 else rosbag2.Writer(path, version=8) as writer:
            for topic, rows in self.items():
                kind = rows[0][1].__msgtype__
                connection = writer.add_connection(topic, kind, typestore=self.store)
                for t, message in rows:
                    writer.write(connection, 10**12 + round(t * 1e9), encode(message, kind))
        (folder / "map.toml").write_text(tomli_w.dumps(MAP | sections))
        return path, folder / "map.toml"

    def replay(self, **sections):
        path, mapping = self.write(**sections)
        return quietly(simlab.replay, path, map=mapping)


def first_step(walk, folder):
    """Return only the first 2 s of the walk, because bags are slow to write and to read."""
    tables = Tables(walk, folder)
    for name in tables:
        tables.remove(name, 2, np.inf)
    return tables
