<?xml version="1.0"?>
<!-- The flyer as RViz draws it. The simulator replaces the radius with the scene's. -->
<robot name="freeflyer">
  <link name="base_link">
    <visual>
      <origin xyz="0 0 0.11"/>
      <geometry><cylinder radius="0.15" length="0.2"/></geometry>
      <material name="blue"><color rgba="0.1 0.4 0.8 1"/></material>
    </visual>
  </link>
</robot>
