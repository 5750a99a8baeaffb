<?xml version="1.0"?>
<robot name="biped">
  <link name="pelvis">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="15.0" />
      <inertia ixx="0.15" iyy="0.15" izz="0.15" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="left_hip_yaw">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="1.0" />
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="left_hip_roll">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="1.0" />
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="left_hip_pitch">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="1.0" />
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="left_knee">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="1.0" />
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="left_ankle_pitch">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="1.0" />
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="left_ankle_roll">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="1.0" />
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="right_hip_yaw">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="1.0" />
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="right_hip_roll">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="1.0" />
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="right_hip_pitch">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="1.0" />
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="right_knee">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="1.0" />
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="right_ankle_pitch">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="1.0" />
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="right_ankle_roll">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="1.0" />
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="simlab_left_sole">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="simlab_right_sole">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <joint name="left_hip_yaw_joint" type="revolute">
    <parent link="pelvis" />
    <child link="left_hip_yaw" />
    <origin xyz="0.0 0.08 -0.05" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="-1.0" upper="1.0" effort="150.0" velocity="10.0" />
  </joint>
  <joint name="left_hip_roll_joint" type="revolute">
    <parent link="left_hip_yaw" />
    <child link="left_hip_roll" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-1.0" upper="1.0" effort="150.0" velocity="10.0" />
  </joint>
  <joint name="left_hip_pitch_joint" type="revolute">
    <parent link="left_hip_roll" />
    <child link="left_hip_pitch" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-2.0" upper="1.0" effort="150.0" velocity="10.0" />
  </joint>
  <joint name="left_knee_joint" type="revolute">
    <parent link="left_hip_pitch" />
    <child link="left_knee" />
    <origin xyz="0.0 0.0 -0.3" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="0.0" upper="2.4" effort="150.0" velocity="10.0" />
  </joint>
  <joint name="left_ankle_pitch_joint" type="revolute">
    <parent link="left_knee" />
    <child link="left_ankle_pitch" />
    <origin xyz="0.0 0.0 -0.29999999999999993" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-1.0" upper="1.0" effort="150.0" velocity="10.0" />
  </joint>
  <joint name="left_ankle_roll_joint" type="revolute">
    <parent link="left_ankle_pitch" />
    <child link="left_ankle_roll" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-0.6" upper="0.6" effort="150.0" velocity="10.0" />
  </joint>
  <joint name="right_hip_yaw_joint" type="revolute">
    <parent link="pelvis" />
    <child link="right_hip_yaw" />
    <origin xyz="0.0 -0.08 -0.05" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="-1.0" upper="1.0" effort="150.0" velocity="10.0" />
  </joint>
  <joint name="right_hip_roll_joint" type="revolute">
    <parent link="right_hip_yaw" />
    <child link="right_hip_roll" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-1.0" upper="1.0" effort="150.0" velocity="10.0" />
  </joint>
  <joint name="right_hip_pitch_joint" type="revolute">
    <parent link="right_hip_roll" />
    <child link="right_hip_pitch" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-2.0" upper="1.0" effort="150.0" velocity="10.0" />
  </joint>
  <joint name="right_knee_joint" type="revolute">
    <parent link="right_hip_pitch" />
    <child link="right_knee" />
    <origin xyz="0.0 0.0 -0.3" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="0.0" upper="2.4" effort="150.0" velocity="10.0" />
  </joint>
  <joint name="right_ankle_pitch_joint" type="revolute">
    <parent link="right_knee" />
    <child link="right_ankle_pitch" />
    <origin xyz="0.0 0.0 -0.29999999999999993" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-1.0" upper="1.0" effort="150.0" velocity="10.0" />
  </joint>
  <joint name="right_ankle_roll_joint" type="revolute">
    <parent link="right_ankle_pitch" />
    <child link="right_ankle_roll" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-0.6" upper="0.6" effort="150.0" velocity="10.0" />
  </joint>
  <joint name="imu_mount" type="fixed">
    <parent link="pelvis" />
    <child link="imu" />
    <origin xyz="0.05 0.0 0.1" rpy="0.0 0.0 1.0" />
  </joint>
  <joint name="simlab_left_sole_mount" type="fixed">
    <parent link="left_ankle_roll" />
    <child link="simlab_left_sole" />
    <origin xyz="0.0 0.0 -0.050000000000000044" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="simlab_right_sole_mount" type="fixed">
    <parent link="right_ankle_roll" />
    <child link="simlab_right_sole" />
    <origin xyz="0.0 0.0 -0.050000000000000044" rpy="0.0 0.0 0.0" />
  </joint>
</robot>
