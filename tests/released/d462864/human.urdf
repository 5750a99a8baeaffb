<?xml version="1.0"?>
<robot name="human">
  <link name="Pelvis">
    <inertial>
      <origin xyz="0.0 0.0 0.051" rpy="0.0 0.0 0.0" />
      <mass value="5.6000000000000005" />
      <inertia ixx="0.04590157681159423" iyy="0.019058098550724642" izz="0.05524927536231887" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 0.0 0.051" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.1744556751977294 0.29657464783614 0.102" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 0.0 0.051" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.1744556751977294 0.29657464783614 0.102" />
      </geometry>
    </collision>
  </link>
  <link name="L5">
    <inertial>
      <origin xyz="0.0 0.0 0.047599999999999996" rpy="0.0 0.0 0.0" />
      <mass value="7.14" />
      <inertia ixx="0.04613707401739131" iyy="0.02350120445217392" izz="0.058853260869565216" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 0.0 0.047599999999999996" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.1744556751977294 0.2616835127965941 0.09519999999999999" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 0.0 0.047599999999999996" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.1744556751977294 0.2616835127965941 0.09519999999999999" />
      </geometry>
    </collision>
  </link>
  <link name="L5_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="L3">
    <inertial>
      <origin xyz="0.0 0.0 0.044199999999999996" rpy="0.0 0.0 0.0" />
      <mass value="7.14" />
      <inertia ixx="0.0453942284173913" iyy="0.02275835885217391" izz="0.058853260869565216" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 0.0 0.044199999999999996" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.1744556751977294 0.2616835127965941 0.08839999999999999" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 0.0 0.044199999999999996" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.1744556751977294 0.2616835127965941 0.08839999999999999" />
      </geometry>
    </collision>
  </link>
  <link name="L3_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="T12">
    <inertial>
      <origin xyz="0.0 0.0 0.044199999999999996" rpy="0.0 0.0 0.0" />
      <mass value="7.14" />
      <inertia ixx="0.051007924069565225" iyy="0.02656118493913043" izz="0.06826978260869566" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 0.0 0.044199999999999996" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.19190124271750233 0.2791290803163671 0.08839999999999999" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 0.0 0.044199999999999996" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.19190124271750233 0.2791290803163671 0.08839999999999999" />
      </geometry>
    </collision>
  </link>
  <link name="T12_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="T8">
    <inertial>
      <origin xyz="0.0 0.0 0.0663" rpy="0.0 0.0 0.0" />
      <mass value="2.8000000000000003" />
      <inertia ixx="0.024625832405797108" iyy="0.012695397623188406" izz="0.029115942028985518" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 0.0 0.0663" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.19190124271750233 0.29657464783614 0.1326" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 0.0 0.0663" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.19190124271750233 0.29657464783614 0.1326" />
      </geometry>
    </collision>
  </link>
  <link name="T8_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="T8_f2">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="Neck">
    <inertial>
      <origin xyz="0.0 0.0 0.044199999999999996" rpy="0.0 0.0 0.0" />
      <mass value="0.84" />
      <inertia ixx="0.0011222365913043475" iyy="0.0011222365913043475" izz="0.0011504347826086956" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 0.0 0.044199999999999996" rpy="0.0 0.0 0.0" />
      <geometry>
        <cylinder radius="0.05233670255931881" length="0.08839999999999999" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 0.0 0.044199999999999996" rpy="0.0 0.0 0.0" />
      <geometry>
        <cylinder radius="0.05233670255931881" length="0.08839999999999999" />
      </geometry>
    </collision>
  </link>
  <link name="Neck_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="Neck_f2">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="Head">
    <inertial>
      <origin xyz="0.0 0.0 0.102" rpy="0.0 0.0 0.0" />
      <mass value="2.52" />
      <inertia ixx="0.010487231999999999" iyy="0.010487231999999999" izz="0.010487231999999999" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 0.0 0.102" rpy="0.0 0.0 0.0" />
      <geometry>
        <sphere radius="0.102" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 0.0 0.102" rpy="0.0 0.0 0.0" />
      <geometry>
        <sphere radius="0.102" />
      </geometry>
    </collision>
  </link>
  <link name="Head_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftShoulder">
    <inertial>
      <origin xyz="0.0 0.08075 0.0" rpy="0.0 0.0 0.0" />
      <mass value="2.17" />
      <inertia ixx="0.00574846955615942" iyy="0.002063858695652173" izz="0.00574846955615942" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 0.08075 0.0" rpy="1.5707963267948966 0.0 0.0" />
      <geometry>
        <cylinder radius="0.04361391879943235" length="0.1615" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 0.08075 0.0" rpy="1.5707963267948966 0.0 0.0" />
      <geometry>
        <cylinder radius="0.04361391879943235" length="0.1615" />
      </geometry>
    </collision>
  </link>
  <link name="LeftUpperArm">
    <inertial>
      <origin xyz="0.0 0.1462 0.0" rpy="0.0 0.0 0.0" />
      <mass value="2.1" />
      <inertia ixx="0.015960749304347828" iyy="0.0019972826086956533" izz="0.015960749304347828" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 0.1462 0.0" rpy="1.5707963267948966 0.0 0.0" />
      <geometry>
        <cylinder radius="0.04361391879943235" length="0.2924" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 0.1462 0.0" rpy="1.5707963267948966 0.0 0.0" />
      <geometry>
        <cylinder radius="0.04361391879943235" length="0.2924" />
      </geometry>
    </collision>
  </link>
  <link name="LeftUpperArm_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftUpperArm_f2">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftForeArm">
    <inertial>
      <origin xyz="0.0 0.12409999999999999 0.0" rpy="0.0 0.0 0.0" />
      <mass value="1.4000000000000001" />
      <inertia ixx="0.007613131623188406" iyy="0.0008521739130434786" izz="0.007613131623188406" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 0.12409999999999999 0.0" rpy="1.5707963267948966 0.0 0.0" />
      <geometry>
        <cylinder radius="0.034891135039545884" length="0.24819999999999998" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 0.12409999999999999 0.0" rpy="1.5707963267948966 0.0 0.0" />
      <geometry>
        <cylinder radius="0.034891135039545884" length="0.24819999999999998" />
      </geometry>
    </collision>
  </link>
  <link name="LeftForeArm_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftHand">
    <inertial>
      <origin xyz="0.0 0.085 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.42" />
      <inertia ixx="0.0010373944000000002" iyy="0.00023072314999999987" izz="0.00121632875" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 0.085 0.0" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.0765 0.17 0.0272" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 0.085 0.0" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.0765 0.17 0.0272" />
      </geometry>
    </collision>
  </link>
  <link name="LeftHand_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftUpperLeg">
    <inertial>
      <origin xyz="0.0 0.0 -0.20825" rpy="0.0 0.0 0.0" />
      <mass value="8.75" />
      <inertia ixx="0.13714235620471013" iyy="0.13714235620471013" izz="0.021304347826086964" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 0.0 -0.20825" rpy="0.0 0.0 0.0" />
      <geometry>
        <cylinder radius="0.06978227007909177" length="0.4165" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 0.0 -0.20825" rpy="0.0 0.0 0.0" />
      <geometry>
        <cylinder radius="0.06978227007909177" length="0.4165" />
      </geometry>
    </collision>
  </link>
  <link name="LeftUpperLeg_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftUpperLeg_f2">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftLowerLeg">
    <inertial>
      <origin xyz="0.0 0.0 -0.20909999999999998" rpy="0.0 0.0 0.0" />
      <mass value="2.5549999999999997" />
      <inertia ixx="0.03870742629021738" iyy="0.03870742629021738" izz="0.0029403328804347814" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 0.0 -0.20909999999999998" rpy="0.0 0.0 0.0" />
      <geometry>
        <cylinder radius="0.047975310679375584" length="0.41819999999999996" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 0.0 -0.20909999999999998" rpy="0.0 0.0 0.0" />
      <geometry>
        <cylinder radius="0.047975310679375584" length="0.41819999999999996" />
      </geometry>
    </collision>
  </link>
  <link name="LeftLowerLeg_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftFoot">
    <inertial>
      <origin xyz="0.048875 0.0 -0.03315" rpy="0.0 0.0 0.0" />
      <mass value="0.9099999999999999" />
      <inertia ixx="0.0009962937833333334" iyy="0.0032317087833333338" izz="0.003561322916666666" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.048875 0.0 -0.03315" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.1955 0.0935 0.0663" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.048875 0.0 -0.03315" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.1955 0.0935 0.0663" />
      </geometry>
    </collision>
  </link>
  <link name="LeftFoot_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftFoot_f2">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftToe">
    <inertial>
      <origin xyz="0.03145 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.105" />
      <inertia ixx="8.013608749999998e-05" iyy="3.82599875e-05" izz="0.00011111327499999999" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.03145 0.0 0.0" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.0629 0.0935 0.0204" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.03145 0.0 0.0" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.0629 0.0935 0.0204" />
      </geometry>
    </collision>
  </link>
  <link name="RightShoulder">
    <inertial>
      <origin xyz="0.0 -0.08075 0.0" rpy="0.0 0.0 0.0" />
      <mass value="2.17" />
      <inertia ixx="0.00574846955615942" iyy="0.002063858695652173" izz="0.00574846955615942" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 -0.08075 0.0" rpy="1.5707963267948966 0.0 0.0" />
      <geometry>
        <cylinder radius="0.04361391879943235" length="0.1615" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 -0.08075 0.0" rpy="1.5707963267948966 0.0 0.0" />
      <geometry>
        <cylinder radius="0.04361391879943235" length="0.1615" />
      </geometry>
    </collision>
  </link>
  <link name="RightUpperArm">
    <inertial>
      <origin xyz="0.0 -0.1462 0.0" rpy="0.0 0.0 0.0" />
      <mass value="2.1" />
      <inertia ixx="0.015960749304347828" iyy="0.0019972826086956533" izz="0.015960749304347828" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 -0.1462 0.0" rpy="1.5707963267948966 0.0 0.0" />
      <geometry>
        <cylinder radius="0.04361391879943235" length="0.2924" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 -0.1462 0.0" rpy="1.5707963267948966 0.0 0.0" />
      <geometry>
        <cylinder radius="0.04361391879943235" length="0.2924" />
      </geometry>
    </collision>
  </link>
  <link name="RightUpperArm_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightUpperArm_f2">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightForeArm">
    <inertial>
      <origin xyz="0.0 -0.12409999999999999 0.0" rpy="0.0 0.0 0.0" />
      <mass value="1.4000000000000001" />
      <inertia ixx="0.007613131623188406" iyy="0.0008521739130434786" izz="0.007613131623188406" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 -0.12409999999999999 0.0" rpy="1.5707963267948966 0.0 0.0" />
      <geometry>
        <cylinder radius="0.034891135039545884" length="0.24819999999999998" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 -0.12409999999999999 0.0" rpy="1.5707963267948966 0.0 0.0" />
      <geometry>
        <cylinder radius="0.034891135039545884" length="0.24819999999999998" />
      </geometry>
    </collision>
  </link>
  <link name="RightForeArm_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightHand">
    <inertial>
      <origin xyz="0.0 -0.085 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.42" />
      <inertia ixx="0.0010373944000000002" iyy="0.00023072314999999987" izz="0.00121632875" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 -0.085 0.0" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.0765 0.17 0.0272" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 -0.085 0.0" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.0765 0.17 0.0272" />
      </geometry>
    </collision>
  </link>
  <link name="RightHand_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightUpperLeg">
    <inertial>
      <origin xyz="0.0 0.0 -0.20825" rpy="0.0 0.0 0.0" />
      <mass value="8.75" />
      <inertia ixx="0.13714235620471013" iyy="0.13714235620471013" izz="0.021304347826086964" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 0.0 -0.20825" rpy="0.0 0.0 0.0" />
      <geometry>
        <cylinder radius="0.06978227007909177" length="0.4165" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 0.0 -0.20825" rpy="0.0 0.0 0.0" />
      <geometry>
        <cylinder radius="0.06978227007909177" length="0.4165" />
      </geometry>
    </collision>
  </link>
  <link name="RightUpperLeg_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightUpperLeg_f2">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightLowerLeg">
    <inertial>
      <origin xyz="0.0 0.0 -0.20909999999999998" rpy="0.0 0.0 0.0" />
      <mass value="2.5549999999999997" />
      <inertia ixx="0.03870742629021738" iyy="0.03870742629021738" izz="0.0029403328804347814" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.0 0.0 -0.20909999999999998" rpy="0.0 0.0 0.0" />
      <geometry>
        <cylinder radius="0.047975310679375584" length="0.41819999999999996" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.0 0.0 -0.20909999999999998" rpy="0.0 0.0 0.0" />
      <geometry>
        <cylinder radius="0.047975310679375584" length="0.41819999999999996" />
      </geometry>
    </collision>
  </link>
  <link name="RightLowerLeg_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightFoot">
    <inertial>
      <origin xyz="0.048875 0.0 -0.03315" rpy="0.0 0.0 0.0" />
      <mass value="0.9099999999999999" />
      <inertia ixx="0.0009962937833333334" iyy="0.0032317087833333338" izz="0.003561322916666666" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.048875 0.0 -0.03315" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.1955 0.0935 0.0663" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.048875 0.0 -0.03315" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.1955 0.0935 0.0663" />
      </geometry>
    </collision>
  </link>
  <link name="RightFoot_f1">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightFoot_f2">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightToe">
    <inertial>
      <origin xyz="0.03145 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.105" />
      <inertia ixx="8.013608749999998e-05" iyy="3.82599875e-05" izz="0.00011111327499999999" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.03145 0.0 0.0" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.0629 0.0935 0.0204" />
      </geometry>
      <material name="rgba_0.85_0.65_0.5_1.0">
        <color rgba="0.85 0.65 0.5 1.0" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.03145 0.0 0.0" rpy="0.0 0.0 0.0" />
      <geometry>
        <box size="0.0629 0.0935 0.0204" />
      </geometry>
    </collision>
  </link>
  <link name="Pelvis_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="T8_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="Head_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftShoulder_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftUpperArm_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftForeArm_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftHand_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftUpperLeg_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftLowerLeg_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftFoot_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightShoulder_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightUpperArm_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightForeArm_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightHand_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightUpperLeg_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightLowerLeg_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightFoot_imu">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="LeftSole">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <link name="RightSole">
    <inertial>
      <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
      <mass value="0.0" />
      <inertia ixx="0.0" iyy="0.0" izz="0.0" ixy="0" ixz="0" iyz="0" />
    </inertial>
  </link>
  <joint name="jL5S1_rotx" type="revolute">
    <parent link="Pelvis" />
    <child link="L5_f1" />
    <origin xyz="0.0 0.0 0.102" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-0.3490658503988659" upper="0.3490658503988659" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jL5S1_roty" type="revolute">
    <parent link="L5_f1" />
    <child link="L5" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-0.3490658503988659" upper="0.7853981633974483" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jL4L3_rotx" type="revolute">
    <parent link="L5" />
    <child link="L3_f1" />
    <origin xyz="0.0 0.0 0.09519999999999999" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-0.3490658503988659" upper="0.3490658503988659" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jL4L3_roty" type="revolute">
    <parent link="L3_f1" />
    <child link="L3" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-0.3490658503988659" upper="0.7853981633974483" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jL1T12_rotx" type="revolute">
    <parent link="L3" />
    <child link="T12_f1" />
    <origin xyz="0.0 0.0 0.08839999999999999" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-0.3490658503988659" upper="0.3490658503988659" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jL1T12_roty" type="revolute">
    <parent link="T12_f1" />
    <child link="T12" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-0.3490658503988659" upper="0.7853981633974483" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jT9T8_rotx" type="revolute">
    <parent link="T12" />
    <child link="T8_f1" />
    <origin xyz="0.0 0.0 0.08839999999999999" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-0.3490658503988659" upper="0.3490658503988659" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jT9T8_roty" type="revolute">
    <parent link="T8_f1" />
    <child link="T8_f2" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-0.2617993877991494" upper="0.6981317007977318" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jT9T8_rotz" type="revolute">
    <parent link="T8_f2" />
    <child link="T8" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="-0.6108652381980153" upper="0.6108652381980153" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jT1C7_rotx" type="revolute">
    <parent link="T8" />
    <child link="Neck_f1" />
    <origin xyz="0.0 0.0 0.1326" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-0.6108652381980153" upper="0.6108652381980153" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jT1C7_roty" type="revolute">
    <parent link="Neck_f1" />
    <child link="Neck_f2" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-0.9599310885968813" upper="1.0471975511965976" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jT1C7_rotz" type="revolute">
    <parent link="Neck_f2" />
    <child link="Neck" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="-1.2217304763960306" upper="1.2217304763960306" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jC1Head_rotx" type="revolute">
    <parent link="Neck" />
    <child link="Head_f1" />
    <origin xyz="0.0 0.0 0.08839999999999999" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-0.2617993877991494" upper="0.2617993877991494" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jC1Head_roty" type="revolute">
    <parent link="Head_f1" />
    <child link="Head" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-0.4363323129985824" upper="0.2617993877991494" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftC7Shoulder_rotx" type="revolute">
    <parent link="T8" />
    <child link="LeftShoulder" />
    <origin xyz="0.0 0.034 0.11270999999999999" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-0.17453292519943295" upper="0.7853981633974483" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftShoulder_rotx" type="revolute">
    <parent link="LeftShoulder" />
    <child link="LeftUpperArm_f1" />
    <origin xyz="0.0 0.1615 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-1.6580627893946132" upper="1.5707963267948966" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftShoulder_roty" type="revolute">
    <parent link="LeftUpperArm_f1" />
    <child link="LeftUpperArm_f2" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-1.3962634015954636" upper="1.3962634015954636" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftShoulder_rotz" type="revolute">
    <parent link="LeftUpperArm_f2" />
    <child link="LeftUpperArm" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="-2.443460952792061" upper="0.8726646259971648" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftElbow_roty" type="revolute">
    <parent link="LeftUpperArm" />
    <child link="LeftForeArm_f1" />
    <origin xyz="0.0 0.2924 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-1.3962634015954636" upper="1.3962634015954636" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftElbow_rotz" type="revolute">
    <parent link="LeftForeArm_f1" />
    <child link="LeftForeArm" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="-2.530727415391778" upper="0.0" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftWrist_rotx" type="revolute">
    <parent link="LeftForeArm" />
    <child link="LeftHand_f1" />
    <origin xyz="0.0 0.24819999999999998 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-1.2217304763960306" upper="1.0471975511965976" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftWrist_rotz" type="revolute">
    <parent link="LeftHand_f1" />
    <child link="LeftHand" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="-0.3490658503988659" upper="0.5235987755982988" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftHip_rotx" type="revolute">
    <parent link="Pelvis" />
    <child link="LeftUpperLeg_f1" />
    <origin xyz="0.0 0.08839999999999999 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-0.5235987755982988" upper="0.7853981633974483" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftHip_roty" type="revolute">
    <parent link="LeftUpperLeg_f1" />
    <child link="LeftUpperLeg_f2" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-2.181661564992912" upper="0.4363323129985824" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftHip_rotz" type="revolute">
    <parent link="LeftUpperLeg_f2" />
    <child link="LeftUpperLeg" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="-0.7853981633974483" upper="0.7853981633974483" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftKnee_roty" type="revolute">
    <parent link="LeftUpperLeg" />
    <child link="LeftLowerLeg_f1" />
    <origin xyz="0.0 0.0 -0.4165" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="0.0" upper="2.443460952792061" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftKnee_rotz" type="revolute">
    <parent link="LeftLowerLeg_f1" />
    <child link="LeftLowerLeg" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="-0.2617993877991494" upper="0.2617993877991494" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftAnkle_rotx" type="revolute">
    <parent link="LeftLowerLeg" />
    <child link="LeftFoot_f1" />
    <origin xyz="0.0 0.0 -0.41819999999999996" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-0.5235987755982988" upper="0.4363323129985824" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftAnkle_roty" type="revolute">
    <parent link="LeftFoot_f1" />
    <child link="LeftFoot_f2" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-0.6108652381980153" upper="0.8726646259971648" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftAnkle_rotz" type="revolute">
    <parent link="LeftFoot_f2" />
    <child link="LeftFoot" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="-0.4363323129985824" upper="0.4363323129985824" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jLeftBallFoot_roty" type="revolute">
    <parent link="LeftFoot" />
    <child link="LeftToe" />
    <origin xyz="0.146625 0.0 -0.0561" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-1.2217304763960306" upper="0.5235987755982988" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightC7Shoulder_rotx" type="revolute">
    <parent link="T8" />
    <child link="RightShoulder" />
    <origin xyz="0.0 -0.034 0.11270999999999999" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-0.7853981633974483" upper="0.17453292519943295" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightShoulder_rotx" type="revolute">
    <parent link="RightShoulder" />
    <child link="RightUpperArm_f1" />
    <origin xyz="0.0 -0.1615 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-1.5707963267948966" upper="1.6580627893946132" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightShoulder_roty" type="revolute">
    <parent link="RightUpperArm_f1" />
    <child link="RightUpperArm_f2" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-1.3962634015954636" upper="1.3962634015954636" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightShoulder_rotz" type="revolute">
    <parent link="RightUpperArm_f2" />
    <child link="RightUpperArm" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="-0.8726646259971648" upper="2.443460952792061" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightElbow_roty" type="revolute">
    <parent link="RightUpperArm" />
    <child link="RightForeArm_f1" />
    <origin xyz="0.0 -0.2924 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-1.3962634015954636" upper="1.3962634015954636" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightElbow_rotz" type="revolute">
    <parent link="RightForeArm_f1" />
    <child link="RightForeArm" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="0.0" upper="2.530727415391778" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightWrist_rotx" type="revolute">
    <parent link="RightForeArm" />
    <child link="RightHand_f1" />
    <origin xyz="0.0 -0.24819999999999998 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-1.0471975511965976" upper="1.2217304763960306" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightWrist_rotz" type="revolute">
    <parent link="RightHand_f1" />
    <child link="RightHand" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="-0.5235987755982988" upper="0.3490658503988659" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightHip_rotx" type="revolute">
    <parent link="Pelvis" />
    <child link="RightUpperLeg_f1" />
    <origin xyz="0.0 -0.08839999999999999 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-0.7853981633974483" upper="0.5235987755982988" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightHip_roty" type="revolute">
    <parent link="RightUpperLeg_f1" />
    <child link="RightUpperLeg_f2" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-2.181661564992912" upper="0.4363323129985824" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightHip_rotz" type="revolute">
    <parent link="RightUpperLeg_f2" />
    <child link="RightUpperLeg" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="-0.7853981633974483" upper="0.7853981633974483" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightKnee_roty" type="revolute">
    <parent link="RightUpperLeg" />
    <child link="RightLowerLeg_f1" />
    <origin xyz="0.0 0.0 -0.4165" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="0.0" upper="2.443460952792061" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightKnee_rotz" type="revolute">
    <parent link="RightLowerLeg_f1" />
    <child link="RightLowerLeg" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="-0.2617993877991494" upper="0.2617993877991494" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightAnkle_rotx" type="revolute">
    <parent link="RightLowerLeg" />
    <child link="RightFoot_f1" />
    <origin xyz="0.0 0.0 -0.41819999999999996" rpy="0.0 0.0 0.0" />
    <axis xyz="1.0 0.0 0.0" />
    <limit lower="-0.4363323129985824" upper="0.5235987755982988" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightAnkle_roty" type="revolute">
    <parent link="RightFoot_f1" />
    <child link="RightFoot_f2" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-0.6108652381980153" upper="0.8726646259971648" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightAnkle_rotz" type="revolute">
    <parent link="RightFoot_f2" />
    <child link="RightFoot" />
    <origin xyz="0.0 0.0 0.0" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 0.0 1.0" />
    <limit lower="-0.4363323129985824" upper="0.4363323129985824" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="jRightBallFoot_roty" type="revolute">
    <parent link="RightFoot" />
    <child link="RightToe" />
    <origin xyz="0.146625 0.0 -0.0561" rpy="0.0 0.0 0.0" />
    <axis xyz="0.0 1.0 0.0" />
    <limit lower="-1.2217304763960306" upper="0.5235987755982988" effort="595.0" velocity="15.0" />
  </joint>
  <joint name="Pelvis_imu_mount" type="fixed">
    <parent link="Pelvis" />
    <child link="Pelvis_imu" />
    <origin xyz="-0.0872278375988647 0.0 0.051" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="T8_imu_mount" type="fixed">
    <parent link="T8" />
    <child link="T8_imu" />
    <origin xyz="-0.09595062135875117 0.0 0.0663" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="Head_imu_mount" type="fixed">
    <parent link="Head" />
    <child link="Head_imu" />
    <origin xyz="-0.102 0.0 0.102" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="LeftShoulder_imu_mount" type="fixed">
    <parent link="LeftShoulder" />
    <child link="LeftShoulder_imu" />
    <origin xyz="0.0 0.08075 0.04361391879943235" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="LeftUpperArm_imu_mount" type="fixed">
    <parent link="LeftUpperArm" />
    <child link="LeftUpperArm_imu" />
    <origin xyz="0.0 0.1462 0.04361391879943235" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="LeftForeArm_imu_mount" type="fixed">
    <parent link="LeftForeArm" />
    <child link="LeftForeArm_imu" />
    <origin xyz="0.0 0.12409999999999999 0.034891135039545884" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="LeftHand_imu_mount" type="fixed">
    <parent link="LeftHand" />
    <child link="LeftHand_imu" />
    <origin xyz="0.0 0.085 0.0136" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="LeftUpperLeg_imu_mount" type="fixed">
    <parent link="LeftUpperLeg" />
    <child link="LeftUpperLeg_imu" />
    <origin xyz="-0.06978227007909177 0.0 -0.20825" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="LeftLowerLeg_imu_mount" type="fixed">
    <parent link="LeftLowerLeg" />
    <child link="LeftLowerLeg_imu" />
    <origin xyz="-0.047975310679375584 0.0 -0.20909999999999998" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="LeftFoot_imu_mount" type="fixed">
    <parent link="LeftFoot" />
    <child link="LeftFoot_imu" />
    <origin xyz="0.048875 0.0 0.0" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="RightShoulder_imu_mount" type="fixed">
    <parent link="RightShoulder" />
    <child link="RightShoulder_imu" />
    <origin xyz="0.0 -0.08075 0.04361391879943235" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="RightUpperArm_imu_mount" type="fixed">
    <parent link="RightUpperArm" />
    <child link="RightUpperArm_imu" />
    <origin xyz="0.0 -0.1462 0.04361391879943235" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="RightForeArm_imu_mount" type="fixed">
    <parent link="RightForeArm" />
    <child link="RightForeArm_imu" />
    <origin xyz="0.0 -0.12409999999999999 0.034891135039545884" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="RightHand_imu_mount" type="fixed">
    <parent link="RightHand" />
    <child link="RightHand_imu" />
    <origin xyz="0.0 -0.085 0.0136" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="RightUpperLeg_imu_mount" type="fixed">
    <parent link="RightUpperLeg" />
    <child link="RightUpperLeg_imu" />
    <origin xyz="-0.06978227007909177 0.0 -0.20825" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="RightLowerLeg_imu_mount" type="fixed">
    <parent link="RightLowerLeg" />
    <child link="RightLowerLeg_imu" />
    <origin xyz="-0.047975310679375584 0.0 -0.20909999999999998" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="RightFoot_imu_mount" type="fixed">
    <parent link="RightFoot" />
    <child link="RightFoot_imu" />
    <origin xyz="0.048875 0.0 0.0" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="LeftSole_mount" type="fixed">
    <parent link="LeftFoot" />
    <child link="LeftSole" />
    <origin xyz="0.0 0.0 -0.0663" rpy="0.0 0.0 0.0" />
  </joint>
  <joint name="RightSole_mount" type="fixed">
    <parent link="RightFoot" />
    <child link="RightSole" />
    <origin xyz="0.0 0.0 -0.0663" rpy="0.0 0.0 0.0" />
  </joint>
</robot>
