<?xml version="1.0"?>
<!-- The cart-pole as RViz draws it. A positive angle moves the tip toward -x.
     These are the shipped plant's values; coco_ros.sim.urdf puts in the model's. -->
<robot name="cartpole">
  <material name="blue"><color rgba="0.1 0.4 0.8 1"/></material>
  <material name="grey"><color rgba="0.6 0.6 0.63 1"/></material>
  <link name="rail">
    <visual>
      <geometry><box size="2.05 0.03 0.03"/></geometry>
      <material name="grey"/>
    </visual>
  </link>
  <link name="cart">
    <visual>
      <geometry><box size="0.22 0.12 0.1"/></geometry>
      <material name="blue"/>
    </visual>
  </link>
  <link name="pole">
    <visual>
      <origin xyz="0 0 0.5"/>
      <geometry><cylinder radius="0.012" length="1"/></geometry>
      <material name="grey"/>
    </visual>
  </link>
  <link name="tip">
    <visual>
      <geometry><sphere radius="0.05"/></geometry>
      <material name="blue"/>
    </visual>
  </link>
  <joint name="cart_joint" type="prismatic">
    <parent link="rail"/>
    <child link="cart"/>
    <axis xyz="1 0 0"/>
    <limit lower="-0.9" upper="0.9" effort="2" velocity="3"/>
  </joint>
  <joint name="pole_joint" type="continuous">
    <parent link="cart"/>
    <child link="pole"/>
    <axis xyz="0 -1 0"/>
  </joint>
  <joint name="tip_joint" type="fixed">
    <parent link="pole"/>
    <child link="tip"/>
    <origin xyz="0 0 1"/>
  </joint>
</robot>
