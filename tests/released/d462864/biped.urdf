<robot name="biped">
<link name="pelvis"><inertial><mass value="15"/><inertia ixx="0.15" ixy="0" ixz="0" iyy="0.15" iyz="0" izz="0.15"/></inertial></link>
<link name="imu"/>
<joint name="mount" type="fixed"><parent link="pelvis"/><child link="imu"/>
<origin xyz="0.05 0 0.1" rpy="0 0 1"/></joint>
<link name="left_hip_yaw"><inertial><mass value="1"/><inertia ixx="0.01" ixy="0" ixz="0" iyy="0.01" iyz="0" izz="0.01"/></inertial></link>
<joint name="left_hip_yaw_joint" type="revolute"><parent link="pelvis"/>
<child link="left_hip_yaw"/><origin xyz="0 0.08 -0.05"/><axis xyz="0 0 1"/>
<limit lower="-1" upper="1" effort="150" velocity="10"/></joint>
<link name="left_hip_roll"><inertial><mass value="1"/><inertia ixx="0.01" ixy="0" ixz="0" iyy="0.01" iyz="0" izz="0.01"/></inertial></link>
<joint name="left_hip_roll_joint" type="revolute"><parent link="left_hip_yaw"/>
<child link="left_hip_roll"/><origin xyz="0 0.0 0"/><axis xyz="1 0 0"/>
<limit lower="-1" upper="1" effort="150" velocity="10"/></joint>
<link name="left_hip_pitch"><inertial><mass value="1"/><inertia ixx="0.01" ixy="0" ixz="0" iyy="0.01" iyz="0" izz="0.01"/></inertial></link>
<joint name="left_hip_pitch_joint" type="revolute"><parent link="left_hip_roll"/>
<child link="left_hip_pitch"/><origin xyz="0 0.0 0"/><axis xyz="0 1 0"/>
<limit lower="-2" upper="1" effort="150" velocity="10"/></joint>
<link name="left_knee"><inertial><mass value="1"/><inertia ixx="0.01" ixy="0" ixz="0" iyy="0.01" iyz="0" izz="0.01"/></inertial></link>
<joint name="left_knee_joint" type="revolute"><parent link="left_hip_pitch"/>
<child link="left_knee"/><origin xyz="0 0.0 -0.3"/><axis xyz="0 1 0"/>
<limit lower="0" upper="2.4" effort="150" velocity="10"/></joint>
<link name="left_ankle_pitch"><inertial><mass value="1"/><inertia ixx="0.01" ixy="0" ixz="0" iyy="0.01" iyz="0" izz="0.01"/></inertial></link>
<joint name="left_ankle_pitch_joint" type="revolute"><parent link="left_knee"/>
<child link="left_ankle_pitch"/><origin xyz="0 0.0 -0.3"/><axis xyz="0 1 0"/>
<limit lower="-1" upper="1" effort="150" velocity="10"/></joint>
<link name="left_ankle_roll"><inertial><mass value="1"/><inertia ixx="0.01" ixy="0" ixz="0" iyy="0.01" iyz="0" izz="0.01"/></inertial><collision><origin xyz="0.03 0 -0.04"/><geometry><box size="0.2 0.09 0.02"/></geometry></collision></link>
<joint name="left_ankle_roll_joint" type="revolute"><parent link="left_ankle_pitch"/>
<child link="left_ankle_roll"/><origin xyz="0 0.0 0"/><axis xyz="1 0 0"/>
<limit lower="-0.6" upper="0.6" effort="150" velocity="10"/></joint>
<link name="right_hip_yaw"><inertial><mass value="1"/><inertia ixx="0.01" ixy="0" ixz="0" iyy="0.01" iyz="0" izz="0.01"/></inertial></link>
<joint name="right_hip_yaw_joint" type="revolute"><parent link="pelvis"/>
<child link="right_hip_yaw"/><origin xyz="0 -0.08 -0.05"/><axis xyz="0 0 1"/>
<limit lower="-1" upper="1" effort="150" velocity="10"/></joint>
<link name="right_hip_roll"><inertial><mass value="1"/><inertia ixx="0.01" ixy="0" ixz="0" iyy="0.01" iyz="0" izz="0.01"/></inertial></link>
<joint name="right_hip_roll_joint" type="revolute"><parent link="right_hip_yaw"/>
<child link="right_hip_roll"/><origin xyz="0 -0.0 0"/><axis xyz="1 0 0"/>
<limit lower="-1" upper="1" effort="150" velocity="10"/></joint>
<link name="right_hip_pitch"><inertial><mass value="1"/><inertia ixx="0.01" ixy="0" ixz="0" iyy="0.01" iyz="0" izz="0.01"/></inertial></link>
<joint name="right_hip_pitch_joint" type="revolute"><parent link="right_hip_roll"/>
<child link="right_hip_pitch"/><origin xyz="0 -0.0 0"/><axis xyz="0 1 0"/>
<limit lower="-2" upper="1" effort="150" velocity="10"/></joint>
<link name="right_knee"><inertial><mass value="1"/><inertia ixx="0.01" ixy="0" ixz="0" iyy="0.01" iyz="0" izz="0.01"/></inertial></link>
<joint name="right_knee_joint" type="revolute"><parent link="right_hip_pitch"/>
<child link="right_knee"/><origin xyz="0 -0.0 -0.3"/><axis xyz="0 1 0"/>
<limit lower="0" upper="2.4" effort="150" velocity="10"/></joint>
<link name="right_ankle_pitch"><inertial><mass value="1"/><inertia ixx="0.01" ixy="0" ixz="0" iyy="0.01" iyz="0" izz="0.01"/></inertial></link>
<joint name="right_ankle_pitch_joint" type="revolute"><parent link="right_knee"/>
<child link="right_ankle_pitch"/><origin xyz="0 -0.0 -0.3"/><axis xyz="0 1 0"/>
<limit lower="-1" upper="1" effort="150" velocity="10"/></joint>
<link name="right_ankle_roll"><inertial><mass value="1"/><inertia ixx="0.01" ixy="0" ixz="0" iyy="0.01" iyz="0" izz="0.01"/></inertial><collision><origin xyz="0.03 0 -0.04"/><geometry><box size="0.2 0.09 0.02"/></geometry></collision></link>
<joint name="right_ankle_roll_joint" type="revolute"><parent link="right_ankle_pitch"/>
<child link="right_ankle_roll"/><origin xyz="0 -0.0 0"/><axis xyz="1 0 0"/>
<limit lower="-0.6" upper="0.6" effort="150" velocity="10"/></joint>
</robot>
