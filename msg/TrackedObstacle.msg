# A solid that may move. Its pose holds at the array's stamp, and it keeps its orientation.

Obstacle obstacle

# If there are any, the convex hull of these points, in the solid's own axes, replaces its shape.
geometry_msgs/Point[] outline

# Where its centre will be, at rising seconds after the stamp. Both may be empty.
float64[] path_times
geometry_msgs/Point[] path

# In m/s, in the array's frame: from the stamp on, or after the path's end.
geometry_msgs/Vector3 velocity

# It may be this many metres off at the stamp, and `growth` more for each second after.
float64 uncertainty

# Any negative value stands for a tenth of its top speed.
float64 growth -1.0
