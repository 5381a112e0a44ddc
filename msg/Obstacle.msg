# A solid to keep away from. The planner avoids its shadow on the plane, whatever its height.

uint8 BOX=0
uint8 CYLINDER=1

uint8 shape

# The solid's centre and orientation. A cylinder's axis is its own z.
geometry_msgs/Pose pose

# Full extents along the solid's own axes, in metres. For a cylinder, x and y are diameters.
geometry_msgs/Vector3 size
